package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"

	"github.com/ssobridge/ssobridge/internal/random"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Create adds a connection. It makes no call to the provider.
func (g *Registry) Create(ctx context.Context, c Connection) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	if !setting.ValidName(c.ID) {
		return invalid("The ID %.60q "+setting.NameRule+".", c.ID)
	}
	taken := refusal(principal.ErrIdentityConflict, "The ID %s is taken, or was before.", c.ID)
	if b.nameTaken(c.ID) {
		return taken
	}
	r := &record{ID: c.ID, Listed: true}
	if err := g.apply(r, c); err != nil {
		return err
	}
	r.FollowUps = followUps{}
	if err = g.store.save(ctx, r, b.Now()); errors.Is(err, errStale) {
		return taken
	} else if err == nil {
		g.announce(ctx, &record{}, r)
	}
	return err
}

// Update stores what edit makes of a connection, or returns edit's error. edit
// runs again if another change got in first.
//
// Disabling the connection ends its sessions and its set-up link. Removing a
// domain, or changing the tenant or the provider, ends its sessions too. If that
// fails the change stands, and the rest is finished later.
func (g *Registry) Update(ctx context.Context, id string, edit func(*Connection) error) error {
	return g.change(ctx, id, func(r *record) error {
		c := r.public()
		if err := edit(&c); err != nil {
			return err
		}
		if c.ID != r.ID {
			return invalid("A connection's ID cannot change.")
		}
		if r.Enabled && !c.Enabled { // or its admin could turn it on again
			r.Link = credential{}
		}
		return g.apply(r, c)
	})
}

// Delete removes a connection, ends its sessions and frees its domains. Its users
// keep their rows and lose the roles that it gave. Those whom it deactivated stay
// so. If it fails once the removal is stored, the rest is finished later.
func (g *Registry) Delete(ctx context.Context, id string) error {
	err := g.change(ctx, id, func(r *record) error {
		*r = record{
			ID: r.ID, Revision: r.Revision, Deleted: true, Tenant: r.Tenant, Held: r.Held, Managed: r.Managed, Swaps: r.Swaps, Listed: r.Listed,
			FollowUps: followUps{EndSessions: true, Forget: true},
		}
		return nil
	})
	if !errors.Is(err, errNotFound) || !setting.ValidName(id) {
		return err
	}
	r, err := g.store.get(ctx, id, true)
	switch {
	case err != nil:
		return err
	case r.FollowUps == followUps{}:
		return errNotFound
	}
	return g.followUp(ctx, r)
}

// changeAttempts bounds a change that keeps losing to others. Each round has a winner.
const changeAttempts = 20

// change stores what edit makes of a record, and then does what follows from that.
func (g *Registry) change(ctx context.Context, id string, edit func(*record) error) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	for range changeAttempts {
		r, err := g.live(ctx, id, true)
		if err != nil {
			return err
		}
		before := *r
		if err := edit(r); err != nil {
			return err
		}
		if err := g.store.save(ctx, r, b.Now()); err == nil {
			g.announce(ctx, &before, r)
			return g.followUp(ctx, r)
		} else if !errors.Is(err, errStale) {
			return err
		}
	}
	return errStale
}

// apply makes r agree with c, and notes what follows from the difference.
func (g *Registry) apply(r *record, c Connection) error {
	if err := c.validate(); err != nil {
		return err
	}
	before := *r
	if err := r.setDomains(c.Domains, c.PendingDomains); err != nil {
		return err
	}
	if err := g.setProvider(r, c.OIDC, c.SAML); err != nil {
		return err
	}
	r.Label, r.Tenant, r.Enabled, r.Required, r.Roles = c.Label, c.Tenant, c.Enabled, c.Required, maps.Clone(c.Roles)
	r.Used = r.Used || r.Enabled
	r.Held, r.Managed = union(r.Held, r.Domains), union(r.Managed, slices.Collect(maps.Values(c.Roles)))

	narrowed := !r.Enabled || r.Swaps != before.Swaps || r.Tenant != before.Tenant || len(without(before.Domains, r.Domains)) > 0
	r.FollowUps.EndSessions = r.FollowUps.EndSessions || before.Enabled && narrowed
	r.FollowUps.Remap = r.FollowUps.Remap || !maps.Equal(before.Roles, r.Roles) || r.Tenant != before.Tenant ||
		len(without(before.Domains, r.Domains)) > 0
	return nil
}

func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// followUp does what a stored change has left to do.
func (g *Registry) followUp(ctx context.Context, r *record) (err error) {
	todo, b := r.FollowUps, g.attached.Load()
	if todo == (followUps{}) {
		return nil
	}
	ctx = context.WithoutCancel(ctx)
	if todo.EndSessions {
		err = b.flow.Logins.EndConnection(ctx, r.ID)
	}
	if todo.Remap || todo.Forget {
		remapErr := g.listEarlierUsers(ctx, r)
		if remapErr == nil {
			remapErr = g.store.writeOne(ctx, r.ID, b.Now(), func(w memberWriter) { w.touch(byMap, "TRUE") })
		}
		if remapErr == nil {
			remapErr = g.finish(ctx, r.ID, byMap)
		}
		err = errors.Join(err, remapErr)
	}
	if directory := g.directoryOrNil(); err == nil && todo.Forget && directory != nil {
		err = directory.Forget(ctx, r.ID)
	}
	if err != nil {
		g.worker.wake()
		return fmt.Errorf("connection: the change to %s is stored, and has not yet taken full effect: %w", r.ID, err)
	}
	r.FollowUps = followUps{}
	if err := g.store.save(ctx, r, b.Now()); !errors.Is(err, errStale) { // whoever got in first has the follow-ups too
		return err
	}
	return nil
}

// announce sends the events of a change that has been stored.
func (g *Registry) announce(ctx context.Context, before, after *record) {
	send := func(when bool, kind login.EventType, detail string) {
		if when {
			g.attached.Load().flow.Logins.Notify(ctx, kind, login.Event{Provider: after.ID, Detail: detail, Principal: after.tenantOnly()})
		}
	}
	for _, domain := range without(after.Domains, before.Domains) {
		send(true, login.EventConnectionDomainVerified, domain)
	}
	send(before.Provider.Protocol != "" && after.Edition > before.Edition, login.EventConnectionProviderChanged, "")
	send(after.Enabled && !before.Enabled, login.EventConnectionEnabled, "")
	send(before.Enabled && !after.Enabled, login.EventConnectionDisabled, "")
}

// setProvider stores a provider in r, if it differs from the one there and can be built.
func (g *Registry) setProvider(r *record, o OIDC, s SAML) (err error) {
	before, secret := r.Provider, o.ClientSecret
	if was := r.public(); secret == "" && was.SAML == s && sameOIDC(was.OIDC, o) {
		return nil
	}
	r.Provider, r.Metadata = providerRecord{}, ""
	if o.set() {
		err = g.setOIDC(r, o, before)
	} else if s.set() {
		err = g.setSAML(r, s, before)
	}
	if err != nil {
		return err
	}
	if r.Provider.Secret == nil {
		r.KeyID = ""
	}
	r.Edition++
	if r.Used && r.Provider.Identity != before.Identity {
		r.Swaps, r.Used = r.Swaps+1, false
	}
	return nil
}

func sameOIDC(a, b OIDC) bool {
	return a.Issuer == b.Issuer && a.ClientID == b.ClientID && slices.Equal(a.Scopes, b.Scopes) &&
		a.EmailClaim == b.EmailClaim && a.GroupsClaim == b.GroupsClaim && a.TrustEmail == b.TrustEmail
}

func (g *Registry) setOIDC(r *record, o OIDC, before providerRecord) error {
	if o.Issuer == "" || o.ClientID == "" {
		return invalid("OpenID Connect needs an issuer and a client ID.")
	}
	if err := g.transport.checkURL(o.Issuer); err != nil {
		return invalid("The issuer cannot be used: %v.", err)
	}
	// Some providers give each client its own subjects.
	r.Provider = providerRecord{
		Protocol: protocolOIDC, Identity: random.Digest(o.Issuer, o.ClientID),
		Issuer: o.Issuer, ClientID: o.ClientID, Scopes: slices.Clone(o.Scopes), Email: o.EmailClaim, Groups: o.GroupsClaim,
		TrustEmail: o.TrustEmail,
	}
	switch {
	case o.ClientSecret != "":
		if err := g.attached.Load().secrets.keep(r, o.ClientSecret); err != nil {
			return err
		}
	case r.Provider.Identity == before.Identity: // or a new issuer would be sent the old one's secret
		r.Provider.Secret = before.Secret
	}
	_, err := g.build(r)
	return mistake(err)
}

func (g *Registry) setSAML(r *record, s SAML, before providerRecord) error {
	if r.Metadata = s.Metadata; s.Metadata == "" {
		return invalid("SAML needs metadata, or its URL.")
	}
	r.Provider = providerRecord{
		Protocol: protocolSAML, Subject: s.SubjectAttribute, Email: s.EmailAttribute, Groups: s.GroupsAttribute, TrustEmail: s.TrustEmail,
		SendLogout: s.SendLogout,
	}
	if s.SendLogout && !s.OwnKey {
		return invalid("To send logouts, the connection needs a key of its own, with which to sign them.")
	}
	if isURL(s.Metadata) {
		r.Metadata = strings.TrimSpace(s.Metadata)
		if err := g.transport.checkURL(r.Metadata); err != nil {
			return invalid("The metadata's URL cannot be used: %v.", err)
		}
	}
	if s.OwnKey && before.Protocol == protocolSAML {
		r.Provider.Secret = before.Secret
	}
	if s.OwnKey && r.Provider.Secret == nil {
		b := g.attached.Load()
		pair, err := newKeyPair(r.ID, b.Now())
		if err == nil {
			err = b.secrets.keep(r, pair)
		}
		if err != nil {
			return err
		}
	}
	client, err := g.build(r)
	if err != nil {
		return mistake(err)
	}
	entity := client.saml.Info().Source
	if isURL(r.Metadata) { // only a fetch could tell the entity ID
		entity = r.Metadata
	}
	r.Provider.Identity = random.Digest(string(protocolSAML), entity, s.SubjectAttribute)
	return nil
}

func isURL(metadata string) bool {
	return strings.HasPrefix(strings.ToLower(strings.TrimSpace(metadata[:min(len(metadata), 64)])), "http")
}

// fieldNames are what a connection calls the settings of its clients.
var fieldNames = map[string]string{
	"Issuer": "the issuer", "ClientID": "the client ID", "ClientSecret": "the client secret",
	"Scopes": "the list of scopes", "IDPMetadata": "the metadata", "SendLogout": "the sending of logouts",
}

// detail words a client's error for someone who has only the connection's fields.
func detail(err error) string {
	var parts []string
	for _, problem := range setting.Find[*setting.Problem](err) {
		text, _ := setting.Split(problem.Err)
		parts = append(parts, cmp.Or(fieldNames[problem.Field()], "a setting")+" "+text)
	}
	if parts == nil {
		text, _ := setting.Split(err)
		parts = append(parts, strings.TrimPrefix(text, string(principal.CodeOf(err))+": "))
	}
	return clip(strings.Join(parts, "; "))
}

// mistake words a client's complaint about its config for whoever gave it.
func mistake(err error) error {
	if err == nil {
		return nil
	}
	return invalid("%s", detail(err))
}
