package connection

import (
	"errors"
	"net/http"
	"slices"
	"strings"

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
	"forget":        {do: (*visit).forgetEntries, step: "details"},
	"split-groups":  {do: (*visit).splitGroups, step: "test", said: "Groups are now split at commas. Run the test login again."},
	"discard":       {do: (*visit).discardDraft, step: "enable", said: "The draft is discarded."},
	"add-domain":    {do: (*visit).addDomain, step: "domains"},
	"remove-domain": {do: (*visit).removeDomain, step: "domains"},
	"verify":        {do: (*visit).verifyDomain, step: "domains", said: "The domain is verified. Keep its TXT record: it is looked up again every day."},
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
		return v.apply(v.r.Context(), r, c)
	})
}

func (v *visit) pickVendor() error {
	picked, ok := vendorNamed(v.field("vendor"))
	if !ok {
		return &notice{Text: "Choose a provider from the list."}
	}
	return v.remember(func(r *record) error {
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
	unclaimed := &notice{Text: "Add the domain first."}
	pending, ok := v.rec.claim(domain)
	if i := slices.IndexFunc(v.rec.Proofs, func(p proof) bool { return p.Domain == domain && p.MissingSince != 0 }); i >= 0 {
		pending = v.rec.Proofs[i].claim
	} else if slices.Contains(v.rec.Domains, domain) {
		return nil
	} else if !ok {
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
		if i := slices.IndexFunc(r.Proofs, func(p proof) bool { return p.claim == pending }); i >= 0 { // it is no longer missing
			r.Proofs = slices.Replace(slices.Clone(r.Proofs), i, i+1, proof{claim: pending})
		}
		c.Domains = append(c.Domains, domain)
		return nil
	})
	if errors.Is(err, principal.ErrIdentityConflict) && !errors.Is(err, errStale) {
		return &notice{Text: "The record is right, but another connection holds {1}. Ask this app's support to move it.", Value: domain}
	}
	return err
}

// enable puts what has been tested into use: it switches to any draft, and turns the connection on.
func (v *visit) enable() error {
	return v.change(func(r *record) error {
		if !r.ready() {
			return &notice{Text: "Verify a domain and pass a test login first."}
		}
		if r.Draft.ID != "" {
			if err := v.b.secrets.switchToDraft(r); err != nil {
				return err
			}
		}
		c := r.public()
		c.Enabled = true
		return v.apply(v.r.Context(), r, c)
	})
}

// ready reports whether the admin may turn the connection on, or switch to its draft.
func (r *record) ready() bool {
	return r.Enabled && r.Draft.ID == "" || r.tested() && len(r.Domains) > 0
}

func (v *visit) discardDraft() error {
	return v.remember(func(r *record) error {
		if picked, _ := vendorNamed(r.Vendor); picked.Protocol != r.Provider.Protocol {
			r.Vendor = ""
		}
		return v.b.secrets.editKept(r, func(k *kept) { *k = kept{} })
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
