package connection

import (
	"cmp"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"

	"github.com/ssobridge/ssobridge/principal"
)

// action is one button of the set-up page.
type action struct {
	do func(*visit) error
	// step is the part of the page that it is in, and said what that shows afterwards.
	step, said string
	// replies is set if do answers the browser when it succeeds.
	replies bool
}

var actions = map[string]action{
	"vendor":        {do: (*visit).pickVendor, step: "provider"},
	"save":          {do: (*visit).saveProvider, step: "details", said: "The settings are saved."},
	"add-domain":    {do: (*visit).addDomain, step: "domains"},
	"remove-domain": {do: (*visit).removeDomain, step: "domains"},
	"verify":        {do: (*visit).verifyDomain, step: "domains", said: "The domain is verified. You can delete its TXT record."},
	"test":          {do: (*visit).beginTest, step: "test", replies: true},
	"enable":        {do: (*visit).enable, step: "enable"},
	"make-token":    {do: (*visit).makeToken, step: "scim", replies: true},
	"revoke-token":  {do: (*visit).revokeToken, step: "scim", said: "The token is revoked."},
}

// notice is a line on the page. As an error, it is one that the admin can act on.
type notice struct {
	Step string `json:"-"`
	Bad  bool   `json:"bad,omitempty"`
	// Text is translated, and has Value at {1}. Detail is in English, and technical.
	Text   string `json:"text"`
	Value  string `json:"value,omitempty"`
	Detail string `json:"detail,omitempty"`
}

func (n *notice) Error() string { return n.Text }

// explain turns a complaint about input into a notice, and leaves any other error.
func explain(err error, text string) error {
	if e, ok := errors.AsType[*principal.Error](err); ok && e.Code == principal.ErrInvalidRequest {
		return &notice{Text: text, Detail: e.Message}
	}
	return err
}

func (v *visit) field(name string) string { return strings.TrimSpace(v.r.PostForm.Get(name)) }

// edit is Update, for the holder of the link.
func (v *visit) edit(edit func(*record, *Connection) error) error {
	return v.change(func(r *record) error {
		c := r.public()
		if err := edit(r, &c); err != nil {
			return err
		}
		return v.apply(r, c)
	})
}

func (v *visit) pickVendor() error {
	picked, ok := vendorNamed(v.field("vendor"))
	if !ok {
		return &notice{Text: "Choose a provider from the list."}
	}
	return v.change(func(r *record) error {
		r.Vendor = picked.ID
		return nil
	})
}

// addDomain does not say whether another connection holds the domain: only
// whoever proves to own it learns that.
func (v *visit) addDomain() error {
	return explain(v.edit(func(_ *record, c *Connection) error {
		c.PendingDomains = append(c.PendingDomains, v.field("domain"))
		return nil
	}), "That domain cannot be added.")
}

// removeDomain withdraws a claim. To give up a verified domain is the host's to do.
func (v *visit) removeDomain() error {
	return v.edit(func(_ *record, c *Connection) error {
		c.PendingDomains = without(c.PendingDomains, []string{v.field("domain")})
		return nil
	})
}

func (v *visit) verifyDomain() error {
	domain := v.field("domain")
	if slices.Contains(v.rec.Domains, domain) {
		return nil
	}
	unclaimed := &notice{Text: "Add the domain first."}
	pending, ok := v.rec.claim(domain)
	if !ok {
		return unclaimed
	}
	switch found, err := v.published(v.r.Context(), pending); {
	case err != nil:
		v.b.Logger.WarnContext(v.r.Context(), "DNS did not answer", "connection", v.rec.ID, "error", err)
		return &notice{Text: "DNS did not answer for {1}. Please try again in a moment.", Value: pending.Name()}
	case !found:
		return &notice{Text: "There is no TXT record with this value at {1} yet. A change to DNS can take an hour to show.", Value: pending.Name()}
	}
	err := v.edit(func(r *record, c *Connection) error {
		if !slices.Contains(r.Claims, pending) && !slices.Contains(r.Domains, domain) {
			return unclaimed
		}
		r.prove(pending)
		c.Domains = append(c.Domains, domain)
		return nil
	})
	if errors.Is(err, principal.ErrIdentityConflict) && !errors.Is(err, errStale) {
		return &notice{Text: "The record is right, but another connection holds {1}. Ask this app's support to move it.", Value: domain}
	}
	return err
}

func (v *visit) enable() error {
	return v.edit(func(r *record, c *Connection) error {
		if !r.ready() {
			return &notice{Text: "Verify a domain and pass a test login first."}
		}
		c.Enabled = true
		return nil
	})
}

// makeToken names the tokens that the page showed, so that to reload the reply
// makes no other.
func (v *visit) makeToken() error {
	if v.directory.Load() == nil {
		return principal.ErrNotFound
	}
	var token string
	err := v.change(func(r *record) error {
		if len(r.SCIMTokens) >= maxSCIMTokens || v.field("seen") != r.lastSCIMToken() {
			return &notice{Text: "A token was already made, and is shown only once. If it is lost, revoke it and make another."}
		}
		token = v.addSCIMToken(r)
		return nil
	})
	if err == nil {
		v.scimToken = token
		v.show(http.StatusOK)
	}
	return err
}

func (v *visit) revokeToken() error {
	return v.change(func(r *record) error {
		r.SCIMTokens = slices.DeleteFunc(r.SCIMTokens, func(c credential) bool { return c.Handle() == v.field("handle") })
		return nil
	})
}

// saveProvider stores what the admin entered, once the provider has answered to it.
func (v *visit) saveProvider() error {
	o, s, err := v.enteredProvider()
	if err != nil {
		return err
	}
	unusable := "These settings cannot be used. Check the issuer and the client ID."
	if s.set() {
		unusable = "This metadata cannot be used. Copy it again from your provider, whole, or give its URL."
	}
	set := func(r *record) error {
		c, swaps := r.public(), r.Swaps
		c.OIDC, c.SAML = o, s
		if err := v.apply(r, c); err != nil {
			return explain(err, unusable)
		}
		if o.set() && r.Provider.Secret == nil {
			return &notice{Text: "Enter the client secret."}
		}
		if r.Enabled && r.Swaps != swaps { // no one should depend on a provider that has not been tested
			if v.field("replace") == "" {
				return &notice{Text: "These settings are for another provider than the one in use. To replace it, tick the box and save again."}
			}
			r.Enabled, r.Used = false, false
		}
		return nil
	}

	candidate := *v.rec
	if err := set(&candidate); err != nil {
		return err
	}
	if err := v.probe(&candidate); err != nil {
		return err
	}
	return v.change(set)
}

func (v *visit) enteredProvider() (OIDC, SAML, error) {
	if protocol(v.field("protocol")) != protocolSAML {
		o := OIDC{
			Issuer:   strings.TrimSuffix(v.field("issuer"), "/.well-known/openid-configuration"),
			ClientID: v.field("client_id"), ClientSecret: principal.Secret(v.field("client_secret")),
			Scopes: strings.Fields(v.field("scopes")), EmailClaim: v.field("email"), GroupsClaim: v.field("groups"),
			TrustEmail: v.field("trust_email") != "",
		}
		if o.Issuer == "" || o.ClientID == "" {
			return OIDC{}, SAML{}, &notice{Text: "Enter the issuer and the client ID."}
		}
		return o, SAML{}, nil
	}
	var uploaded []byte
	if file, _, err := v.r.FormFile("metadata_file"); err == nil {
		defer file.Close()
		if uploaded, err = io.ReadAll(file); err != nil {
			return OIDC{}, SAML{}, err
		}
	}
	s := SAML{
		Metadata:         cmp.Or(string(uploaded), v.field("metadata"), v.rec.Metadata),
		SubjectAttribute: v.field("subject"), EmailAttribute: v.field("email"), GroupsAttribute: v.field("groups"),
		TrustEmail: v.field("trust_email") != "", OwnKey: v.field("own_key") != "",
	}
	if s.Metadata == "" {
		return OIDC{}, SAML{}, &notice{Text: "Paste the metadata or its URL, or choose its file."}
	}
	return OIDC{}, s, nil
}

// probe runs the client's own check, which fetches what the provider publishes.
func (v *visit) probe(r *record) error {
	client, err := v.build(r)
	if err != nil {
		return err
	}
	findings := client.checker().Check(v.r.Context(), principal.Setup{BaseURL: v.b.BaseURL.String(), Loopback: setting.Loopback(v.b.BaseURL.Host)})
	i := slices.IndexFunc(findings, func(f principal.Finding) bool { return f.Level == principal.LevelError })
	switch {
	case i < 0:
		return nil
	case r.Provider.Protocol == protocolSAML:
		return &notice{
			Text: "This metadata cannot be used. Copy it again from your provider, whole, or give its URL.", Detail: clip(findings[i].Message),
		}
	}
	return &notice{
		Text: "No usable provider answers at this issuer. Copy it exactly as your provider shows it.", Detail: clip(findings[i].Message),
	}
}
