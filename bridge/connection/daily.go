package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// Each connection is checked about once a day, by whichever instance comes first:
// its domains' TXT records, its provider's certificates, and the age of its log.

const (
	checkEvery = 24 * time.Hour
	// retryAfter is how soon a check is repeated when DNS or the provider did not answer.
	retryAfter = time.Hour
	// lostAfter is how long a domain's record may be missing.
	lostAfter = 7 * 24 * time.Hour
	// certificateNotice is how long before its expiry the host hears of a certificate.
	certificateNotice = 30 * 24 * time.Hour
	// maxRemembered bounds the lists that a customer's DNS or metadata could make grow.
	maxRemembered = 10
)

// checksTable is part of version 2. It says when each connection is next checked, in Unix milliseconds.
func (s *sqlStore) checksTable(d sqldb.Dialect) []string {
	table := s.table + "_checks"
	statements := []string{
		fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (\n  connection_id %s NOT NULL PRIMARY KEY,\n  due BIGINT NOT NULL%s", d.Quote(table),
			d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT"), d.Pick("\n)", ",\n  INDEX (due)\n) ENGINE=InnoDB", "\n)")),
		s.names(d, "INSERT INTO {connections_checks} (connection_id, due) SELECT id, 0 FROM {connections}\n"+
			"WHERE NOT deleted AND id NOT IN (SELECT connection_id FROM {connections_checks})"),
	}
	if d == sqldb.MySQL {
		return statements
	}
	return append(statements, d.CreateIndex(table, "due", "due"))
}

// checkInBackground has a worker of its own, so that a customer's slow DNS delays no one's deactivation.
func (g *Registry) checkInBackground(ctx context.Context) (left bool) {
	defer g.survivePanic(ctx)
	if err := g.checkDue(ctx); err != nil && ctx.Err() == nil {
		g.attached.Load().Logger.WarnContext(ctx, "the daily check of some connections failed", "error", err)
	}
	return false
}

// checkDue checks every connection whose time has come.
func (g *Registry) checkDue(ctx context.Context) (err error) {
	b := g.attached.Load()
	err = g.trimLogins(ctx)
	for by := b.Now().UnixMilli(); ; {
		const query = "SELECT connection_id FROM {connections_checks} WHERE due <= ? ORDER BY due, 1 LIMIT ?"
		ids, listErr := g.store.column(ctx, query, by, workPage)
		for _, id := range ids {
			taken, takeErr := g.store.exec(ctx, "UPDATE {connections_checks} SET due = ? WHERE connection_id = ? AND due <= ?",
				b.Now().Add(retryAfter).UnixMilli(), id, by)
			if takeErr != nil {
				return errors.Join(err, takeErr)
			} else if taken > 0 { // or else another instance has it
				err = errors.Join(err, g.checkDaily(ctx, id))
			}
		}
		if len(ids) < workPage {
			return errors.Join(err, listErr)
		}
	}
}

// checkDaily checks one connection. Unless all goes well, its next check stays at retryAfter.
func (g *Registry) checkDaily(ctx context.Context, id string) error {
	now := g.attached.Load().Now()
	r, err := g.live(ctx, id, true)
	if errors.Is(err, errNotFound) { // a login may have added an entry just as it was deleted
		if _, err = g.store.exec(ctx, "DELETE FROM {connections_log} WHERE connection_id = ?", id); err == nil {
			_, err = g.store.exec(ctx, "DELETE FROM {connections_checks} WHERE connection_id = ?", id)
		}
		return err
	} else if err != nil {
		return err
	}
	dnsAnswered, domainErr := g.checkDomains(ctx, r)
	providerAnswered, certificateErr := g.checkCertificate(ctx, r)
	err = errors.Join(domainErr, certificateErr, g.store.expire(ctx, id, now.Add(-logLife)))
	if err == nil && dnsAnswered && providerAnswered {
		_, err = g.store.exec(ctx, "UPDATE {connections_checks} SET due = ? WHERE connection_id = ?", now.Add(checkEvery).UnixMilli(), id)
	}
	return err
}

var errUnchanged = errors.New("there is nothing to store")

// storeFinding stores what a check has found, if edit says that it is new. Of several
// instances that find the same, only one stores it, and so only one sends its event.
func (g *Registry) storeFinding(ctx context.Context, id string, edit func(*record) (changed bool)) error {
	err := g.change(ctx, id, func(r *record) error {
		if !edit(r) {
			return errUnchanged
		}
		return nil
	})
	if errors.Is(err, errUnchanged) || errors.Is(err, errNotFound) {
		return nil
	}
	return err
}

// announceFindings is the part of announce that is about what checks have found.
func announceFindings(before, after *record, send func(when bool, kind login.EventType, detail string)) {
	for _, domain := range without(after.missingDomains(), before.missingDomains()) {
		send(true, login.EventConnectionDomainLost, domain)
	}
	for _, domain := range without(before.missingDomains(), after.missingDomains()) {
		send(slices.Contains(after.Domains, domain), login.EventConnectionDomainVerified, domain)
	}
	for _, c := range after.Expiring {
		expiry := time.Unix(c.Expiry, 0).UTC().Format(time.RFC3339)
		send(!slices.Contains(before.Expiring, c), login.EventConnectionCertificateExpiring, expiry)
	}
}

// checkDomains looks up the record of each domain that rests on DNS, and reports whether every lookup was answered.
func (g *Registry) checkDomains(ctx context.Context, r *record) (answered bool, err error) {
	b, asked := g.attached.Load(), *r
	if asked.keepProofs(); len(asked.Proofs) == 0 {
		return true, nil
	}
	values, failures := make([][]string, len(asked.Proofs)), make([]error, len(asked.Proofs))
	var lookups sync.WaitGroup
	for i, p := range asked.Proofs {
		lookups.Go(func() {
			defer g.survivePanic(ctx)
			failures[i] = errors.New("the lookup panicked")
			values[i], failures[i] = g.publishedValues(ctx, p.claim)
		})
	}
	lookups.Wait()
	failure := errors.Join(failures...)
	if failure != nil && ctx.Err() == nil {
		b.Logger.WarnContext(ctx, "DNS did not answer", "connection", r.ID, "error", failure)
	}

	return failure == nil, g.storeFinding(ctx, r.ID, func(now *record) bool {
		changed := !now.ProofsKept
		now.keepProofs()
		now.Proofs = slices.Clone(now.Proofs)
		for j, was := range now.Proofs {
			// A domain that was verified anew meanwhile has another token, which was not looked for.
			i := slices.IndexFunc(asked.Proofs, func(p proof) bool { return p.claim == was.claim || was.Unseen && p.Domain == was.Domain })
			if i < 0 || failures[i] != nil {
				continue
			}
			p := was.after(values[i], b.Now())
			now.Proofs[j], changed = p, changed || p.Unseen != was.Unseen || p.MissingSince != was.MissingSince || p.Lost != was.Lost
		}
		return changed
	})
}

// after returns a proof as it stands once DNS has answered with some values.
func (p proof) after(values []string, now time.Time) proof {
	switch {
	case slices.Contains(values, p.Value()), len(without(values, p.Others)) < len(values):
		p.Unseen, p.MissingSince, p.Lost = false, 0, false
	case p.Unseen:
		ours := func(v string) bool { return strings.HasPrefix(v, valuePrefix) && plain(v, maxNameBytes) }
		if found := slices.DeleteFunc(slices.Clone(values), func(v string) bool { return !ours(v) }); len(found) > 0 {
			p.Unseen, p.Token, p.Others = false, strings.TrimPrefix(found[0], valuePrefix), newestOf(found[1:])
		}
	default:
		p.MissingSince = cmp.Or(p.MissingSince, now.Unix())
		p.Lost = p.Lost || now.Sub(time.Unix(p.MissingSince, 0)) >= lostAfter
	}
	return p
}

func newestOf[T any](all []T) []T { return all[max(len(all)-maxRemembered, 0):] }

// checkCertificate tells the host, once, that the last certificate of a SAML provider in use will soon expire.
func (g *Registry) checkCertificate(ctx context.Context, r *record) (answered bool, err error) {
	if !r.Enabled || r.Provider.Protocol != protocolSAML {
		return true, nil
	}
	b := g.attached.Load()
	var idp saml.IDP
	client, err := g.build(r)
	if err == nil {
		idp, err = client.saml.IDP(ctx)
	}
	if err != nil {
		b.Logger.WarnContext(ctx, "a provider's certificates could not be read", "connection", r.ID, "error", err)
		return false, nil
	}
	last := idp.Certificates[0]
	if last.NotAfter.Sub(b.Now()) > certificateNotice {
		return true, nil
	}
	found := expiring{Digest: random.Digest(string(last.Raw)), Expiry: last.NotAfter.Unix()}
	return true, g.storeFinding(ctx, r.ID, func(now *record) bool {
		if now.Edition != r.Edition || slices.Contains(now.Expiring, found) {
			return false
		}
		now.Expiring = newestOf(append(slices.Clip(now.Expiring), found))
		return true
	})
}

// expiring is a certificate of which the host has been told. Its JSON is a stored format, with a Unix time.
type expiring struct {
	Digest string `json:"digest"`
	Expiry int64  `json:"expiry"`
}
