package connection

import (
	"context"
	"errors"
	"fmt"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Once a provider has been in use, the set-up page never writes over it. New settings
// are a draft, which only test logins use, until one has passed and the admin switches over.

// kept is what the set-up page holds that is not in use. Its JSON is a stored format, and is encrypted as a whole.
type kept struct {
	Draft *draft `json:"draft,omitempty"`
	// Refused is the form that could not be saved, as it was entered.
	Refused *details `json:"refused,omitempty"`
}

// draft is settings that the provider has answered to.
type draft struct {
	// ID is new each time that they change.
	ID string `json:"id"`
	// Provider has no Secret of its own, which would be under a key of its own.
	Provider providerRecord `json:"provider"`
	Secret   []byte         `json:"secret,omitempty"`
	Metadata []byte         `json:"metadata,omitempty"`
	// Replace is set if the admin has agreed that this may be another provider.
	Replace bool `json:"replace,omitempty"`
}

// draftState is what a record says of its draft without opening it.
type draftState struct {
	ID string `json:"id"`
	// Passed is the testName under which it passed a test login.
	Passed string `json:"passed,omitempty"`
}

// sealed is a [kept] as it is stored. changed is set if it must be written.
type sealed struct {
	data    []byte
	keyID   string
	changed bool
}

func (r *record) keptLabel() string { return r.ID + ":kept" }

func (v *secrets) openKept(r *record) (kept, error) {
	if r.Kept.data == nil {
		return kept{}, nil
	}
	k, err := crypt.Decrypt[kept](v.ring, r.keptLabel(), r.Kept.data)
	if err != nil {
		return kept{}, fmt.Errorf("what was entered on the set-up page of %s: %w; put its key back in APP_PREVIOUS_KEYS", r.ID, err)
	}
	return k, nil
}

// editKept encrypts what edit makes of r's. If no key opens that, it begins with nothing.
func (v *secrets) editKept(r *record, edit func(*kept)) (err error) {
	k, _ := v.openKept(r)
	if edit(&k); k.Draft == nil {
		r.Draft = draftState{}
	} else if k.Draft.ID != r.Draft.ID {
		r.Draft = draftState{ID: k.Draft.ID}
	}
	if r.Kept = (sealed{keyID: v.keyID, changed: r.Kept.changed || r.Kept.data != nil || k != kept{}}); k != (kept{}) {
		r.Kept.data, err = crypt.Encrypt(v.ring, r.keptLabel(), k)
	}
	return err
}

func (g *Registry) resealKept(ctx context.Context, id string) error {
	err := g.change(ctx, id, func(r *record) error {
		secrets := g.attached.Load().secrets
		if _, err := secrets.openKept(r); err != nil {
			return err
		}
		return secrets.editKept(r, func(*kept) {})
	})
	if errors.Is(err, errNotFound) {
		return nil
	}
	return err
}

// newDraft returns the settings of next.
func (v *secrets) newDraft(next *record, replace bool) (*draft, error) {
	secret, err := v.open(next)
	d := &draft{ID: random.Token(), Provider: next.Provider, Secret: []byte(secret), Metadata: []byte(next.Metadata), Replace: replace}
	d.Provider.Secret = nil
	return d, err
}

// drafted returns r as it would be with its draft, and that draft. Both are nil if it has none that a key opens.
func (v *secrets) drafted(r *record) (*record, *draft) {
	k, _ := v.openKept(r) // Check reports it
	if k.Draft == nil {
		return nil, nil
	}
	next := *r
	next.Provider, next.Metadata, next.KeyID = k.Draft.Provider, string(k.Draft.Metadata), ""
	if len(k.Draft.Secret) > 0 && v.keep(&next, principal.Secret(k.Draft.Secret)) != nil {
		return nil, nil
	}
	return &next, k.Draft
}

// latest returns r with the settings that were saved last, which a test login tries.
func (v *secrets) latest(r *record) *record {
	if next, _ := v.drafted(r); next != nil {
		return next
	}
	return r
}

// switchToDraft puts a draft that has been tested into use.
func (v *secrets) switchToDraft(r *record) error {
	next, d := v.drafted(r)
	switch {
	case next == nil:
		return &notice{Text: "The draft can no longer be read. Enter its settings again, or discard it."}
	case r.Enabled && !d.Replace && !sameProvider(r, next): // the host has changed the provider since
		return errAnotherProvider
	}
	r.useProviderOf(next)
	r.Tested = r.Edition
	return v.editKept(r, func(k *kept) { k.Draft = nil })
}

// Draft implements [provider.Connections].
func (g bridgeView) Draft(ctx context.Context, id string) (provider.Provider, error) {
	r, err := g.live(ctx, id, false)
	if err == nil && r.Draft.ID != "" {
		r, err = g.live(ctx, id, true)
	}
	if err != nil {
		return nil, err
	}
	next, d := g.attached.Load().secrets.drafted(r)
	if next == nil {
		return g.Provider(ctx, id)
	}
	client, err := g.client(next, d.cacheKey())
	if err != nil {
		return nil, err
	}
	return g.asProvider(next, client), nil
}

func (d *draft) cacheKey() string { return "draft:" + d.ID }

// writeKept is part of saving r.
func (r *record) writeKept(w memberWriter) {
	if r.Kept.changed || r.Deleted {
		w.exec("DELETE FROM {connections_drafts} WHERE connection_id = ?", r.ID)
	}
	if r.Kept.changed && r.Kept.data != nil {
		w.exec("INSERT INTO {connections_drafts} (connection_id, sealed_under, sealed) VALUES (?, ?, ?)", r.ID, r.Kept.keyID, r.Kept.data)
	}
}

// draftTable is part of version 2.
func (s *sqlStore) draftTable(d sqldb.Dialect) []string {
	return []string{fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  connection_id %[2]s NOT NULL PRIMARY KEY,
  sealed_under %[2]s NOT NULL,
  sealed %s NOT NULL
)%s`, d.Quote(s.table+"_drafts"), d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT"), d.Pick("BYTEA", "MEDIUMBLOB", "BLOB"),
		d.Pick("", " ENGINE=InnoDB", ""))}
}
