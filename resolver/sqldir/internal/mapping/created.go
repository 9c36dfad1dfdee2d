package mapping

import (
	"regexp"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// furthestZone is how far ahead of UTC a local time can be.
const furthestZone = 14 * time.Hour

var zoneSuffix = regexp.MustCompile(`:\d\d(\.\d+)?(Z| ?[+-]\d\d| UTC)`)

// EarliestCreation reads a row's time of creation from its text. A time without a zone may
// be in any, so it returns the earliest that the time can mean; and zero if there is none.
func (t *Users) EarliestCreation(text string) time.Time {
	if text == "" {
		return time.Time{}
	}
	when, ok := parseTime(text)
	switch col := t.CreatedAt[0]; {
	case !ok || when.IsZero():
		return time.Time{}
	case strings.HasSuffix(col.Declared, " with time zone"), col.Kind != catalog.KindTime && unixUnit(text) > 0,
		zoneSuffix.MatchString(text):
		return when
	}
	return when.Add(-furthestZone)
}
