package connection

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	maxShownGroups = 200
	// recentEntries are those of the log that show before the rest is unfolded.
	recentEntries = 10
	// metadataWait keeps a provider that hangs from holding up the page on which it is repaired.
	metadataWait = 3 * time.Second
)

// view is all that the set-up page's template sees.
type view struct {
	Label, Action, Expires string
	// Bound is set if the link opens only in this browser.
	Bound  bool
	Notice notice

	Vendors []vendor
	// Vendor is zero until one is picked.
	Vendor    vendor
	Endpoints principal.Endpoints

	// Form has the details to show by field name: those saved or, if Unsaved, those that were refused.
	Form    map[string]string
	Unsaved bool
	// KeptSecret and KeptFile stand for the parts of a refused form that cannot be shown.
	KeptSecret bool
	KeptFile   string
	// HasProvider is set once any is saved, and Saved if it is of Vendor's protocol.
	HasProvider, Saved bool
	// Stored and Draft are nil if there is none. HasDraft is also set for one that no key opens.
	Stored, Draft *providerView
	// Replaces is set if the draft is for another provider.
	HasDraft, Replaces bool

	Domains []domainView
	Claims  []claim
	// Domain is one that was just refused.
	Domain string

	Report                           *report
	Tested, Ready, Enabled, Required bool

	SCIMURL, SCIMToken, LastToken string
	Tokens                        []credential
	Groups                        []groupView
	MoreGroups                    bool

	Recent, Older []entryView
}

// providerView is a provider's settings as they are stored. It has no secret.
type providerView struct {
	Issuer, ClientID string
	// NewSecret is set for a draft whose secret is not the one in use.
	HasSecret, NewSecret bool

	MetadataURL, EntityID, SignInURL string
	Certificates                     []certificateView
	// Unread is why the metadata could not be read just now.
	Unread string
	// OwnCertificate is the PEM of the connection's own.
	OwnCertificate string
}

type certificateView struct {
	Fingerprint, From, Until string
	Expired, Expiring        bool
}

// domainView is a verified domain. Record is nil if the host vouched for it.
type domainView struct {
	Name   string
	Record *claim
	// MissingSince is set while the record is not in DNS.
	MissingSince string
	Lost         bool
}

type groupView struct {
	Name  string
	Roles []string
}

type entryView struct {
	LogEntry
	When string
	OK   bool
}

// In returns the notice if it belongs in a step.
func (v view) In(step string) *notice {
	if v.Notice.Step != step || v.Notice.Text == "" {
		return nil
	}
	return &v.Notice
}

func (v *visit) show(status int) {
	r, latest := v.rec, v.b.secrets.latest(v.rec)
	picked, _ := vendorNamed(cmp.Or(r.Vendor, string(latest.Provider.Protocol)))
	page := view{
		Label: r.label(), Action: v.b.setupURL(r.ID), Expires: stamp(r.Link.Expires), Bound: r.Link.Browser != "", Notice: v.notice,
		Vendors: vendors, Vendor: picked, Endpoints: v.b.flow.Endpoints(r.info(), picked.Protocol == protocolSAML),
		Form: v.saved().Fields, HasProvider: latest.Provider.Protocol != "", Saved: latest.Provider.Protocol == picked.Protocol,
		Stored: v.describe(r, r.cacheKey()), HasDraft: r.Draft.ID != "",
		Domains: r.domainViews(), Claims: r.Claims,
		Tested: r.tested(), Ready: r.ready(), Enabled: r.Enabled, Required: r.Required,
		SCIMToken: v.scimToken, LastToken: r.lastSCIMToken(), Tokens: r.SCIMTokens,
	}
	if next, d := v.b.secrets.drafted(r); next != nil {
		page.Draft, page.Replaces = v.describe(next, d.cacheKey()), !sameProvider(r, next)
		page.Draft.NewSecret = !v.sameSecret(r, next)
	}
	if d := v.refused(picked.Protocol); d != nil {
		page.Form, page.Unsaved, page.KeptSecret, page.KeptFile = d.Fields, true, len(d.Secret) > 0, d.FileName
	}
	if v.notice.Bad && v.field("action") == "add-domain" {
		page.Domain = clip(v.field("domain"))
	}
	var err error
	page.Report, err = v.lastReport()
	if err = errors.Join(err, v.addDirectory(&page), v.addLog(&page)); err != nil && v.scimToken == "" { // a token has no second showing
		v.fail(err)
		return
	}
	v.b.pages.Show(v.w, v.r, pages.Page{Template: "setup", Data: page, Status: status, Script: "copy posted", Fixed: true})
}

// describe returns nil for a record with no provider.
func (v *visit) describe(r *record, cacheKey string) *providerView {
	p := r.Provider
	if p.Protocol == "" {
		return nil
	}
	secret, _ := v.b.secrets.open(r) // one that no key opens shows as none
	if p.Protocol == protocolOIDC {
		return &providerView{Issuer: p.Issuer, ClientID: p.ClientID, HasSecret: secret != ""}
	}
	shown := &providerView{EntityID: p.EntityID}
	if isURL(r.Metadata) {
		shown.MetadataURL = r.Metadata
	}
	if own := pemkey.Certificate(string(secret)); own != nil {
		shown.OwnCertificate = string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: own.Raw}))
	}
	ctx, cancel := context.WithTimeout(v.r.Context(), metadataWait)
	defer cancel()
	client, err := v.client(r, cacheKey)
	if err != nil {
		shown.Unread = detail(err)
		return shown
	}
	idp, err := client.saml.IDP(ctx)
	if err != nil {
		shown.Unread = detail(err)
		return shown
	}
	shown.EntityID, shown.SignInURL = idp.EntityID, idp.SignInURL
	for _, cert := range idp.Certificates {
		shown.Certificates = append(shown.Certificates, describeCertificate(cert, v.b.Now()))
	}
	return shown
}

func describeCertificate(cert *x509.Certificate, now time.Time) certificateView {
	return certificateView{
		Fingerprint: strings.ReplaceAll(fmt.Sprintf("% X", sha256.Sum256(cert.Raw)), " ", ":"),
		From:        cert.NotBefore.UTC().Format(time.DateOnly), Until: cert.NotAfter.UTC().Format(time.DateOnly),
		Expired: now.After(cert.NotAfter), Expiring: now.AddDate(0, 0, 30).After(cert.NotAfter),
	}
}

func (r *record) domainViews() (views []domainView) {
	for _, domain := range r.Domains {
		shown := domainView{Name: domain}
		if i := slices.IndexFunc(r.Proofs, func(p proof) bool { return p.Domain == domain && !p.Unseen }); i >= 0 {
			p := r.Proofs[i]
			if shown.Record, shown.Lost = &p.claim, p.Lost; p.MissingSince != 0 {
				shown.MissingSince = stamp(p.MissingSince)
			}
		}
		views = append(views, shown)
	}
	return views
}

func (v *visit) addDirectory(page *view) error {
	directory := v.directoryOrNil()
	if directory == nil {
		return nil
	}
	page.SCIMURL = directory.URL()
	groups, err := directory.GroupNames(v.r.Context(), v.id, maxShownGroups+1)
	page.MoreGroups = len(groups) > maxShownGroups
	for _, names := range groups[:min(len(groups), maxShownGroups)] {
		page.Groups = append(page.Groups, groupView{Name: clip(cmp.Or(names...)), Roles: v.rec.scope().RolesOf(names)})
	}
	slices.SortFunc(page.Groups, func(a, b groupView) int { return strings.Compare(a.Name, b.Name) })
	return err
}

func (v *visit) addLog(page *view) error {
	entries, err := v.Log(v.r.Context(), v.id)
	var shown []entryView
	for _, e := range entries {
		shown = append(shown, entryView{LogEntry: e, When: stamp(e.Time.Unix()), OK: e.Outcome == outcomeOK})
	}
	recent := min(len(shown), recentEntries)
	page.Recent, page.Older = shown[:recent], shown[recent:]
	return err
}

func stamp(unix int64) string { return time.Unix(unix, 0).UTC().Format("2006-01-02 15:04 UTC") }
