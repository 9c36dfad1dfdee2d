package main

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

// customerFakes stand in for all that a customer would have: providers, DNS and a directory. They last until the demo stops.
type customerFakes struct {
	saml   *bridgetest.SAML
	openID *bridgetest.OIDC

	mu      sync.Mutex
	records []txtRecord
	// tokens are the SCIM tokens that the directory has been given, by connection.
	tokens map[string]principal.Secret
}

type txtRecord struct{ Name, Value string }

func newCustomerFakes() *customerFakes {
	accounts := func() []bridgetest.Account { return []bridgetest.Account{sampleCustomer()} }
	return &customerFakes{
		saml:   bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: accounts(), Label: "Customer's provider"}),
		openID: bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts(), Label: "Customer's provider"}),
		tokens: map[string]principal.Secret{},
	}
}

// staffAt is the one person whom the fakes know at a domain.
func staffAt(domain string) bridgetest.Account {
	account := sampleCustomer()
	if domain != sampleDomain {
		account.ID, account.Email, account.Note = "staff-"+strings.ReplaceAll(domain, ".", "-"), "staff@"+domain, "in the group Staff"
	}
	return account
}

type customerFakesView struct {
	MetadataURL string
	OpenID      oidc.Config
	Records     []txtRecord
	// Staff is empty until a domain is verified.
	Staff    string
	HasToken bool
}

func (f *customerFakes) view(c connection.Connection) *customerFakesView {
	f.mu.Lock()
	defer f.mu.Unlock()
	v := &customerFakesView{
		MetadataURL: f.saml.MetadataURL, OpenID: f.openID.Config(), Records: slices.Clone(f.records), HasToken: f.tokens[c.ID] != "",
	}
	if len(c.Domains) > 0 {
		v.Staff = staffAt(c.Domains[0]).Email
	}
	return v
}

// LookupTXT knows only what was added on a customer's page.
func (f *customerFakes) LookupTXT(_ context.Context, name string) (values []string, _ error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, record := range f.records {
		if record.Name+"." == name {
			values = append(values, record.Value)
		}
	}
	if values == nil {
		return nil, &net.DNSError{Name: name, Err: "no such host", IsNotFound: true}
	}
	return values, nil
}

// LookupNetIP is the real one, so that a real provider can be tried too.
func (f *customerFakes) LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error) {
	return net.DefaultResolver.LookupNetIP(ctx, network, host)
}

// editDNS adds a record, or removes one. The providers then have a person at each of the customer's domains.
func (f *customerFakes) editDNS(r *http.Request, c connection.Connection) error {
	record := txtRecord{
		Name:  strings.ToLower(strings.TrimSuffix(strings.TrimSpace(r.PostFormValue("name")), ".")),
		Value: strings.TrimSpace(r.PostFormValue("value")),
	}
	if record.Name == "" || record.Value == "" {
		return badRequest("A record needs a name and a value.")
	}
	for _, domain := range slices.Concat(c.Domains, c.PendingDomains) {
		f.saml.SetAccount(staffAt(domain))
		f.openID.SetAccount(staffAt(domain))
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.records = slices.DeleteFunc(f.records, func(other txtRecord) bool { return other == record })
	if r.PostFormValue("action") != "remove" {
		f.records = append(f.records, record)
	}
	return nil
}

// runDirectory calls the demo's SCIM server as the customer's directory would.
func (a *app) runDirectory(r *http.Request, c connection.Connection) error {
	if len(c.Domains) == 0 {
		return badRequest("Verify a domain first.")
	}
	f := a.customerFakes
	f.mu.Lock()
	token := cmp.Or(principal.Secret(strings.TrimSpace(r.PostFormValue("token"))), f.tokens[c.ID])
	f.mu.Unlock()
	directory := bridgetest.SCIM{URL: a.scim.URL(), Token: token}
	err := pushStaff(r.Context(), directory, staffAt(c.Domains[0]), r.PostFormValue("action") != "deactivate")
	if refusal, ok := errors.AsType[*principal.UpstreamError](err); ok {
		return badRequest("The SCIM server refused the call: " + refusal.Error())
	} else if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.tokens[c.ID] = token
	return nil
}

// pushStaff sends a person and their group, unless they have been sent, and then says whether they are active.
func pushStaff(ctx context.Context, directory bridgetest.SCIM, account bridgetest.Account, active bool) error {
	ensure := func(path, attribute, value string, create func() (string, error)) (string, error) {
		var found struct{ Resources []struct{ ID string } }
		err := directory.Do(ctx, http.MethodGet, path+"?filter="+url.QueryEscape(attribute+" eq "+strconv.Quote(value)), nil, &found)
		if err != nil {
			return "", err
		} else if len(found.Resources) == 0 {
			return create()
		}
		return found.Resources[0].ID, nil
	}
	user, err := ensure("/Users", "userName", account.Email, func() (string, error) { return directory.CreateUser(ctx, account) })
	if err == nil {
		err = directory.SetActive(ctx, user, active)
	}
	if err != nil || !active {
		return err
	}
	name := account.Groups[0]
	group, err := ensure("/Groups", "displayName", name, func() (string, error) { return directory.CreateGroup(ctx, name) })
	if err != nil {
		return err
	}
	return directory.AddMembers(ctx, group, user)
}
