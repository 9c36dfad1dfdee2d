package connection

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// This file turns a provider's settings into a record, and decides whether they are for another provider.

// setProvider stores a provider in r, if it differs from the one there and can be built.
func (g *Registry) setProvider(ctx context.Context, r *record, o OIDC, s SAML) error {
	if was := r.public(); o.ClientSecret == "" && was.SAML == s && sameOIDC(was.OIDC, o) {
		return nil
	}
	next, err := g.withProvider(r, o, s)
	if err != nil {
		return err
	}
	if r.Used && !sameProvider(r, next) && r.Provider.Protocol == next.Provider.Protocol {
		g.learnEntityID(ctx, r)
		g.learnEntityID(ctx, next)
	}
	r.useProviderOf(next)
	return nil
}

// withProvider returns a copy of r that has other settings. It makes no network call.
func (g *Registry) withProvider(r *record, o OIDC, s SAML) (next *record, err error) {
	next = new(*r)
	next.Provider, next.Metadata = providerRecord{}, ""
	if o.set() {
		err = g.setOIDC(next, o, r.Provider)
	} else if s.set() {
		err = g.setSAML(next, s, r.Provider)
	}
	if next.Provider.Secret == nil {
		next.KeyID = ""
	}
	if next.Provider.Identity == r.Provider.Identity {
		next.Provider.EntityID = cmp.Or(next.Provider.EntityID, r.Provider.EntityID)
	}
	return next, err
}

// useProviderOf makes next's provider the one that logins use.
func (r *record) useProviderOf(next *record) {
	if r.Used && !sameProvider(r, next) {
		r.Swaps, r.Used = r.Swaps+1, false
		r.FollowUps.EndSessions = r.FollowUps.EndSessions || r.Enabled
	}
	r.Provider, r.Metadata, r.KeyID = next.Provider, next.Metadata, next.KeyID
	r.Edition++
}

// sameProvider reports whether two records have the same subjects, so that the links of one hold for the other.
func sameProvider(a, b *record) bool {
	switch p, q := a.Provider, b.Provider; {
	case p.Protocol != q.Protocol:
		return false
	case p.Protocol == protocolOIDC: // some providers give each client its own subjects
		return sameURL(p.Issuer, q.Issuer) && p.ClientID == q.ClientID
	default:
		return p.Identity == q.Identity ||
			p.Subject == q.Subject && (p.EntityID != "" && p.EntityID == q.EntityID || isURL(a.Metadata) && sameURL(a.Metadata, b.Metadata))
	}
}

func sameURL(a, b string) bool { return strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/") }

// learnEntityID reads a SAML provider's metadata, if r does not yet say whose it is. It stays unknown if that fails.
func (g *Registry) learnEntityID(ctx context.Context, r *record) {
	if r.Provider.Protocol != protocolSAML || r.Provider.EntityID != "" {
		return
	}
	withoutKey := *r // which may be lost, and is not needed
	withoutKey.Provider = providerRecord{Protocol: protocolSAML}
	if client, err := g.build(&withoutKey); err == nil {
		r.Provider.EntityID, _ = client.saml.Source(ctx)
	}
}

func sameOIDC(a, b OIDC) bool {
	return a.Issuer == b.Issuer && a.ClientID == b.ClientID && a.ClientAuth == b.ClientAuth && slices.Equal(a.Scopes, b.Scopes) &&
		a.EmailClaim == b.EmailClaim && a.GroupsClaim == b.GroupsClaim && a.TrustEmail == b.TrustEmail
}

func (g *Registry) setOIDC(r *record, o OIDC, before providerRecord) error {
	if o.Issuer == "" || o.ClientID == "" {
		return invalid("OpenID Connect needs an issuer and a client ID.")
	}
	if err := g.transport.CheckURL(o.Issuer); err != nil {
		return invalid("The issuer cannot be used: %v.", err)
	}
	r.Provider = providerRecord{
		Protocol: protocolOIDC, Identity: random.Digest(o.Issuer, o.ClientID),
		Issuer: o.Issuer, ClientID: o.ClientID, Scopes: slices.Clone(o.Scopes), Email: o.EmailClaim, Groups: o.GroupsClaim,
		ClientAuth: o.ClientAuth, TrustEmail: o.TrustEmail,
	}
	switch {
	case o.ClientSecret != "":
		if err := g.attached.Load().secrets.keep(r, o.ClientSecret); err != nil {
			return err
		}
	case sameProvider(r, &record{Provider: before}): // or a new issuer would be sent the old one's secret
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
		SplitGroups: s.SplitGroups, SendLogout: s.SendLogout,
	}
	if s.SendLogout && !s.OwnKey {
		return invalid("To send logouts, the connection needs a key of its own, with which to sign them.")
	}
	if isURL(s.Metadata) {
		r.Metadata = strings.TrimSpace(s.Metadata)
		if err := g.transport.CheckURL(r.Metadata); err != nil {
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
	if !isURL(r.Metadata) { // or only a fetch could tell
		r.Provider.EntityID = client.saml.Info().Source
	}
	r.Provider.Identity = random.Digest(string(protocolSAML), cmp.Or(r.Provider.EntityID, r.Metadata), s.SubjectAttribute)
	return nil
}

func isURL(metadata string) bool {
	return strings.HasPrefix(strings.ToLower(strings.TrimSpace(metadata[:min(len(metadata), 64)])), "http")
}

// fieldNames are what a connection calls the settings of its clients.
var fieldNames = map[string]string{
	"Issuer": "the issuer", "ClientID": "the client ID", "ClientSecret": "the client secret",
	"Scopes": "the list of scopes", "IDPMetadata": "the metadata", "SendLogout": "the sending of logouts",
	"ClientAuth": "the way to send the client secret",
}

// detail words a client's error for someone who has only the connection's fields.
func detail(err error) string {
	if errors.Is(err, crypt.ErrUnreadable) {
		return "the saved secret or key can no longer be read, and must be set again"
	}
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
