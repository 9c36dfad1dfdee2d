package workload

import (
	"context"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"net/url"
	"time"

	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

// The SAML rows.
var (
	SAML = Row{"saml", "SAML response with 20 groups", "", []Side{
		{ours, ourSAML(20)}, {"crewjam/saml", crewjamSAML(20)},
	}}
	SAMLGroups = Row{"saml-groups", "SAML response with 1,500 groups", "", []Side{
		{ours, ourSAML(1500)}, {"150 groups", ourSAML(150)},
	}}
)

var samlApp = principal.Endpoints{RedirectURL: "http://localhost/auth/saml/acs", MetadataURL: "http://localhost/auth/saml/metadata"}

// samlLogin is a response, and what it takes to check it.
type samlLogin struct {
	provider           *saml.Provider
	metadata, response string
	now                time.Time // fixed, so that the response outlasts any run
}

func newSAMLLogin(groups int) (samlLogin, error) {
	l := samlLogin{now: time.Now()}
	now := func() time.Time { return l.now }
	account := bridgetest.Account{ID: subject(1), Email: person(1).Email, Name: person(1).Name}
	for i := range groups {
		account.Groups = append(account.Groups, subject(i))
	}
	idp := bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: []bridgetest.Account{account}, Now: now})
	defer idp.Close()
	l.metadata = idp.Metadata()
	var err error
	if l.provider, err = saml.New(saml.Config{IDPMetadata: l.metadata, Now: now}); err != nil {
		return l, err
	}
	to, err := l.provider.Begin(context.Background(), principal.AuthRequest{RedirectURL: samlApp.RedirectURL, MetadataURL: samlApp.MetadataURL, Nonce: "nonce"})
	if err != nil {
		return l, err
	}
	_, form := idp.Answer(to.URL, account.ID)
	l.response = form.Get("SAMLResponse")
	return l, nil
}

func ourSAML(groups int) func(*Rig) (Worker, error) {
	return func(*Rig) (Worker, error) {
		l, err := newSAMLLogin(groups)
		return func() Step {
			return func() error {
				got, err := l.provider.VerifyAssertion(context.Background(), principal.AssertionRequest{Endpoints: samlApp, Response: principal.Secret(l.response)})
				if err == nil && (got.Principal.Subject != subject(1) || got.Nonce != "nonce" || len(got.Principal.Groups) != groups) {
					err = fmt.Errorf("got %q with %d groups", got.Principal.Subject, len(got.Principal.Groups))
				}
				return err
			}
		}, err
	}
}

func crewjamSAML(groups int) func(*Rig) (Worker, error) {
	return func(*Rig) (Worker, error) {
		l, err := newSAMLLogin(groups)
		if err != nil {
			return nil, err
		}
		acs, err := url.Parse(samlApp.RedirectURL)
		if err != nil {
			return nil, err
		}
		sp := &crewjam.ServiceProvider{EntityID: samlApp.MetadataURL, AcsURL: *acs, IDPMetadata: new(crewjam.EntityDescriptor), Clock: dsig.NewFakeClockAt(l.now)}
		return func() Step {
			return func() error {
				response, err := base64.StdEncoding.DecodeString(l.response)
				if err != nil {
					return err
				}
				got, err := sp.ParseXMLResponse(response, []string{"id-nonce"}, *acs)
				if err == nil && got.Subject.NameID.Value != subject(1) {
					err = fmt.Errorf("got %q", got.Subject.NameID.Value)
				}
				return err
			}
		}, xml.Unmarshal([]byte(l.metadata), sp.IDPMetadata)
	}
}
