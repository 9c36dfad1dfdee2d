package connection

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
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
		ids, listErr := g.store.column(ctx, "SELECT connection_id FROM {connections_checks} WHERE due <= ? ORDER BY due, 1 LIMIT ?", by, workPage)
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

// storeFinding stores what a check has found, and then sends the events that edit
// returned. Of several instances that find the same, only one has anything to store.
func (g *Registry) storeFinding(ctx context.Context, id string, edit func(*record) (events []login.Event, changed bool)) error {
	var events []login.Event
	var stored *record
	err := g.change(ctx, id, func(r *record) error {
		var changed bool
		if events, changed = edit(r); !changed {
			return errUnchanged
		}
		stored = r
		return nil
	})
	if errors.Is(err, errUnchanged) || errors.Is(err, errNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	for _, e := range events {
		e.Provider, e.Principal = id, stored.tenantOnly()
		g.attached.Load().flow.Logins.Notify(ctx, e.Type, e)
	}
	return nil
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

	return failure == nil, g.storeFinding(ctx, r.ID, func(now *record) (events []login.Event, changed bool) {
		changed = !now.ProofsKept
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
			if was.MissingSince == 0 && p.MissingSince != 0 {
				events = append(events, login.Event{Type: login.EventConnectionDomainLost, Detail: p.Domain})
			} else if was.MissingSince != 0 && p.MissingSince == 0 {
				events = append(events, login.Event{Type: login.EventConnectionDomainVerified, Detail: p.Domain})
			}
		}
		return events, changed
	})
}

// after returns a proof as it stands once DNS has answered with some values.
func (p proof) after(values []string, now time.Time) proof {
	switch {
	case slices.Contains(values, p.Value()), len(without(values, p.Earlier)) < len(values):
		p.Unseen, p.MissingSince, p.Lost = false, 0, false
	case p.Unseen:
		p.Earlier = newestOf(slices.DeleteFunc(slices.Clone(values), func(v string) bool {
			return !strings.HasPrefix(v, valuePrefix) || !plain(v, maxNameBytes)
		}))
		p.Unseen = len(p.Earlier) == 0
	default:
		p.MissingSince = cmp.Or(p.MissingSince, now.Unix())
		p.Lost = p.Lost || now.Sub(time.Unix(p.MissingSince, 0)) >= lostAfter
	}
	return p
}

func newestOf(all []string) []string { return all[max(len(all)-maxRemembered, 0):] }

// checkCertificate tells the host, once, that the last certificate of a SAML provider in use will soon expire.
func (g *Registry) checkCertificate(ctx context.Context, r *record) (answered bool, err error) {
	if !r.Enabled || r.Provider.Protocol != protocolSAML {
		return true, nil
	}
	b := g.attached.Load()
	var certificates []*x509.Certificate
	client, err := g.build(r)
	if err == nil {
		certificates, err = client.saml.Certificates(ctx)
	}
	if err != nil {
		b.Logger.WarnContext(ctx, "a provider's certificates could not be read", "connection", r.ID, "error", err)
		return false, nil
	}
	last := certificates[0]
	if last.NotAfter.Sub(b.Now()) > certificateNotice {
		return true, nil
	}
	fingerprint := fmt.Sprintf("%x", sha256.Sum256(last.Raw))
	return true, g.storeFinding(ctx, r.ID, func(now *record) ([]login.Event, bool) {
		if now.Edition != r.Edition || slices.Contains(now.Expiring, fingerprint) {
			return nil, false
		}
		now.Expiring = newestOf(append(slices.Clip(now.Expiring), fingerprint))
		return []login.Event{{Type: login.EventConnectionCertificateExpiring, Detail: last.NotAfter.UTC().Format(time.RFC3339)}}, true
	})
}
