package links

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// A row's generation is stored as a link of that row, so the foreign key and the marks
// tie it to the row exactly as they tie any link. Its subject is the ID. After a reclaim,
// "@" and the time of the reclaim in Unix milliseconds follow.

// readGenerations finds out whether there is a table to read generations from. An
// account that only checks passwords may have no right to the link table.
func (l *Table) readGenerations(ctx context.Context, c sqldb.Conn) error {
	if !l.Exists() || l.Outdated {
		return nil
	}
	err := c.QueryRow(ctx, "SELECT count(*) FROM "+l.Quoted+" WHERE 1 = 0").Scan(new(int))
	if l.Readable = err == nil; sqldb.IsDenied(err) {
		return nil
	}
	return err
}

// askAgainAfter is how long rows go without a generation after one was refused. The
// account may have no right to write, or the database may be read-only during a failover.
const askAgainAfter = time.Minute

// Refused records that the database would not store a generation.
func (l *Table) Refused() { l.refusedAt.Store(time.Now().Unix()) }

// Generation returns that of a row that was read with Join.
func (l *Table) Generation(ctx context.Context, c sqldb.Conn, r catalog.Row) (resolver.Generation, error) {
	g := resolver.Generation{Created: l.users.EarliestCreation(r.Text(l.createdNow))}
	subject, result, err := l.read(ctx, c, generationLink, r)
	if subject == "" || result != sameRow || err != nil {
		g.Missing = l.Readable && time.Since(time.Unix(l.refusedAt.Load(), 0)) > askAgainAfter
		return g, err
	}
	id, reclaimed, _ := strings.Cut(subject, "@")
	if ms, err := strconv.ParseInt(reclaimed, 10, 64); err == nil {
		g.Reclaimed = time.UnixMilli(ms)
	}
	g.ID = id
	return g, nil
}

// NewGeneration gives the user's locked row a generation in place of g, and returns it.
// The time is zero unless the row is being reclaimed.
func (l *Table) NewGeneration(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string, g resolver.Generation,
	reclaimed time.Time,
) (resolver.Generation, error) {
	if !l.Readable {
		return g, nil
	}
	g = resolver.Generation{ID: sidelink.NewGeneration(), Created: g.Created}
	subject := g.ID
	if !reclaimed.IsZero() {
		g.Reclaimed = time.UnixMilli(reclaimed.UnixMilli())
		subject += "@" + strconv.FormatInt(reclaimed.UnixMilli(), 10)
	}
	return g, l.Set(ctx, c, s.At(sidelink.GenerationSource), id, subject, "")
}
