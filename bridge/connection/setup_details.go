package connection

import (
	"cmp"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// details is the form of step 3. Its JSON is a stored format.
type details struct {
	Protocol protocol `json:"protocol"`
	// Fields are by their names in the form. They never have the client secret.
	Fields map[string]string `json:"fields"`
	Secret []byte            `json:"secret,omitempty"`
	// File is metadata that was uploaded.
	File     []byte `json:"file,omitempty"`
	FileName string `json:"file_name,omitempty"`
	// Browser is the one that entered it. No other is shown it, or can send its secret to an issuer.
	Browser string `json:"browser"`
}

var detailFields = []string{
	"issuer", "client_id", "client_auth", "scopes", "metadata", "subject", "email", "groups",
	"own_key", "trust_email", "split_groups", "send_logout", "replace",
}

var errAnotherProvider = &notice{
	Text: "These settings are for another provider than the one in use. To replace it, tick the box in step 3 and save again.",
}

// detailsOf returns the form that would save a record's settings as they are.
func detailsOf(r *record, replace bool) *details {
	p := r.Provider
	d := &details{Protocol: p.Protocol, Fields: map[string]string{
		"issuer": p.Issuer, "client_id": p.ClientID, "client_auth": string(p.ClientAuth), "scopes": strings.Join(p.Scopes, " "),
		"subject": p.Subject, "email": p.Email, "groups": p.Groups,
	}}
	for name, ticked := range map[string]bool{
		"own_key": r.public().SAML.OwnKey, "trust_email": p.TrustEmail, "split_groups": p.SplitGroups,
		"send_logout": p.SendLogout, "replace": replace,
	} {
		if ticked {
			d.Fields[name] = "1"
		}
	}
	if isURL(r.Metadata) {
		d.Fields["metadata"] = r.Metadata
	}
	return d
}

// saved returns the form of the settings that were saved last.
func (v *visit) saved() *details {
	if next, d := v.b.secrets.drafted(v.rec); next != nil {
		return detailsOf(next, d.Replace)
	}
	return detailsOf(v.rec, false)
}

// refused returns what this browser entered for a protocol and could not save, or nil.
func (v *visit) refused(p protocol) *details {
	k, _ := v.b.secrets.openKept(v.rec) // Check reports it
	if k.Refused == nil || k.Refused.Browser != v.browser || k.Refused.Protocol != p {
		return nil
	}
	return k.Refused
}

// entered reads the form. A page cannot show a secret or a file again, so those of a refused form stand in for none.
func (v *visit) entered() (*details, error) {
	d := &details{Protocol: protocolOIDC, Fields: map[string]string{}, Secret: []byte(v.field("client_secret")), Browser: v.browser}
	if protocol(v.field("protocol")) == protocolSAML {
		d.Protocol = protocolSAML
	}
	for _, name := range detailFields {
		d.Fields[name] = v.field(name)
	}
	if file, header, err := v.r.FormFile("metadata_file"); err == nil {
		defer file.Close()
		if d.File, err = io.ReadAll(file); err != nil {
			return nil, err
		}
		d.FileName, d.Fields["metadata"] = clip(header.Filename), ""
	}
	if before := v.refused(d.Protocol); before != nil {
		if len(d.Secret) == 0 {
			d.Secret = before.Secret
		}
		if d.FileName == "" && d.Fields["metadata"] == "" {
			d.File, d.FileName = before.File, before.FileName
		}
	}
	return d, nil
}

// saveProvider saves the form, or else keeps it for the next try.
func (v *visit) saveProvider() error {
	d, err := v.entered()
	if err != nil {
		return err
	}
	refusal := v.save(d)
	if _, ok := errors.AsType[*notice](refusal); !ok {
		return refusal
	}
	return cmp.Or(v.keepRefused(d), refusal)
}

func (v *visit) keepRefused(d *details) error {
	return v.remember(func(r *record) error { return v.b.secrets.editKept(r, func(k *kept) { k.Refused = d }) })
}

func (v *visit) forgetEntries() error { return v.keepRefused(nil) }

// splitGroups is the offer that a test login makes. It also ticks the box in a form that was refused.
func (v *visit) splitGroups() error {
	d, refused := v.saved(), v.refused(protocolSAML)
	d.Fields["split_groups"] = "1"
	if err := v.save(d); err != nil || refused == nil {
		return err
	}
	refused.Fields["split_groups"] = "1"
	return v.keepRefused(refused)
}

// save stores settings once the provider has answered to them: as a draft, if a provider has been in use.
func (v *visit) save(d *details) error {
	next, err := v.answered(d)
	if err != nil {
		return err
	}
	seen, replace := *v.rec, d.Fields["replace"] != ""
	if v.learnEntityID(v.r.Context(), next); seen.Used && !sameProvider(&seen, next) && next.Provider.Protocol == protocolSAML {
		v.learnEntityID(v.r.Context(), &seen)
	}
	if seen.Enabled && !replace && !sameProvider(&seen, next) {
		return errAnotherProvider
	}
	return v.change(func(r *record) (err error) {
		if r.Edition != seen.Edition {
			return &notice{Text: "The connection was changed meanwhile. Please try again."}
		}
		r.Provider.EntityID = seen.Provider.EntityID
		waiting, draft := v.b.secrets.drafted(r)
		switch {
		case v.sameSettings(r, next):
			draft = nil
		case !r.Used:
			draft = nil
			r.useProviderOf(next)
		case waiting != nil && v.sameSettings(waiting, next): // its test still counts
			draft.Replace = replace
		default:
			if draft, err = v.b.secrets.newDraft(next, replace); err != nil {
				return err
			}
		}
		return v.b.secrets.editKept(r, func(k *kept) { *k = kept{Draft: draft} })
	})
}

func (v *visit) sameSettings(a, b *record) bool {
	return v.sameSecret(a, b) && a.public().SAML == b.public().SAML && sameOIDC(a.public().OIDC, b.public().OIDC)
}

func (v *visit) sameSecret(a, b *record) bool {
	first, firstErr := v.b.secrets.open(a)
	second, secondErr := v.b.secrets.open(b)
	return firstErr == nil && secondErr == nil && first == second
}

// answered returns the record with a form's settings, if the provider answers to them.
func (v *visit) answered(d *details) (*record, error) {
	base := *v.b.secrets.latest(v.rec)
	if _, err := v.b.secrets.open(&base); err != nil { // a new secret or key takes its place
		base.Provider.Secret = nil
	}
	f := d.Fields
	if d.Protocol == protocolSAML {
		if d.FileName != "" && len(d.File) == 0 {
			return nil, &notice{Text: "The file {1} is empty.", Value: d.FileName}
		}
		s := SAML{
			Metadata:         cmp.Or(string(d.File), f["metadata"], base.Metadata, v.rec.Metadata),
			SubjectAttribute: f["subject"], EmailAttribute: f["email"], GroupsAttribute: f["groups"],
			TrustEmail: f["trust_email"] != "", SplitGroups: f["split_groups"] != "",
			OwnKey: f["own_key"] != "" || f["send_logout"] != "", SendLogout: f["send_logout"] != "", // a logout must be signed
		}
		if s.Metadata == "" {
			return nil, &notice{Text: "Paste the metadata or its URL, or choose its file."}
		}
		if _, err := v.b.secrets.open(v.rec); err == nil && v.rec.public().SAML.OwnKey { // the provider may already know this key
			base = *v.rec
		}
		return v.try(&base, Connection{SAML: s})
	}

	o := OIDC{
		Issuer: strings.TrimSuffix(f["issuer"], "/.well-known/openid-configuration"), ClientID: f["client_id"],
		Scopes: strings.Fields(f["scopes"]), EmailClaim: f["email"], GroupsClaim: f["groups"], TrustEmail: f["trust_email"] != "",
		ClientAuth: oidc.ClientAuth(f["client_auth"]),
	}
	if o.Issuer == "" || o.ClientID == "" {
		return nil, &notice{Text: "Enter the issuer and the client ID."}
	}
	// A saved secret goes only to the issuer that it was saved for.
	o.ClientSecret = principal.Secret(d.Secret)
	for _, r := range []*record{&base, v.rec} {
		if o.ClientSecret == "" && sameURL(r.Provider.Issuer, o.Issuer) {
			o.ClientSecret, _ = v.b.secrets.open(r) // one that no key opens is asked for
		}
	}
	if o.ClientSecret == "" {
		return nil, &notice{Text: "Enter the client secret."}
	}
	next, err := v.try(&base, Connection{OIDC: o})
	if err == nil {
		return next, nil
	}
	// An issuer must match byte for byte, and its last slash is easily added or lost.
	var hadSlash bool
	if o.Issuer, hadSlash = strings.CutSuffix(o.Issuer, "/"); !hadSlash {
		o.Issuer += "/"
	}
	if n, ok := errors.AsType[*notice](err); ok && strings.Contains(n.Detail, `"`+o.Issuer+`"`) { // the provider advertises that one
		return v.try(&base, Connection{OIDC: o})
	}
	return nil, err
}

// try runs the client's own check of c's provider, which fetches what that publishes.
func (v *visit) try(base *record, c Connection) (*record, error) {
	unusable := "These settings cannot be used. Check the issuer and the client ID."
	unanswered := "No usable provider answers at this issuer. Copy it exactly as your provider shows it."
	if c.SAML.set() {
		unusable = "This metadata cannot be used. Copy it again from your provider, whole, or give its URL."
		unanswered = unusable
	}
	if err := c.validate(); err != nil {
		return nil, explain(err, unusable)
	}
	next, err := v.withProvider(base, c.OIDC, c.SAML)
	if err != nil {
		return nil, explain(err, unusable)
	}
	client, err := v.build(next)
	if err != nil {
		return nil, err
	}
	setup := principal.Setup{BaseURL: v.b.BaseURL.String(), Loopback: setting.Loopback(v.b.BaseURL.Host)}
	findings := client.checker().Check(v.r.Context(), setup)
	if i := slices.IndexFunc(findings, func(f principal.Finding) bool { return f.Level == principal.LevelError }); i >= 0 {
		cause := strings.TrimPrefix(findings[i].Message, string(principal.ErrUpstreamUnavailable)+": ")
		if name, rest, _ := strings.Cut(cause, " "); fieldNames[name] != "" {
			cause = fieldNames[name] + " " + rest
		}
		return nil, &notice{Text: unanswered, Detail: clip(cause)}
	}
	return next, nil
}
