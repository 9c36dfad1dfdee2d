package check

import (
	"slices"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
)

// reportNoLinkTable says what sessions and reclaims lack without a link table, even
// where no source keeps its links there.
func (r *report) reportNoLinkTable(toKeep tally) {
	l := r.LinkTable
	if l.Readable || l.Outdated {
		return
	}
	r.Add(principal.LevelInfo, links.MigrateFix,
		"without %s, a session tells its row from a later one with the same ID only by its time of creation, email and password",
		l.TableName)
	onlyPasswords := r.hasPasswords() && len(r.Setup.Sources) == 1
	if toKeep.n > 0 && !onlyPasswords && !slices.Contains([]string{"refuse", "trust"}, r.Setup.Users.OnUnverified) {
		r.Warn(links.MigrateFix, "users who cannot be reclaimed if they have a phone, a link or a second factor, as there is no %s to "+
			"keep it: %v", l.TableName, toKeep)
	}
}
