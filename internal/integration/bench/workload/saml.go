package workload

import (
	"context"
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"net/http"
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
	SAMLLogout = Row{"saml-logout", "SAML logout request, and its answer", "", []Side{
		{ours, ourSAMLLogout}, {"crewjam/saml", crewjamSAMLLogout},
	}}
)

var samlApp = principal.Endpoints{
	RedirectURL: "http://localhost/auth/saml/acs", MetadataURL: "http://localhost/auth/saml/metadata",
	LogoutURL: "http://localhost/auth/saml/slo",
}

// samlLogin is a response, and what it takes to check it.
type samlLogin struct {
	provider           *saml.Provider
	metadata, response string
	logout             *url.URL  // a LogoutRequest for it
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
	l.logout, err = url.Parse(idp.LogoutRequest(samlApp.LogoutURL, account.ID, idp.Sessions(account.ID)[0]).URL)
	return l, err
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

func ourSAMLLogout(*Rig) (Worker, error) {
	l, err := newSAMLLogin(0)
	return func() Step {
		return func() error {
			got, err := l.provider.VerifyLogout(context.Background(), principal.LogoutMessage{Endpoints: samlApp, Query: l.logout.RawQuery})
			if err == nil && (got.Notices[0].Subject != subject(1) || got.Answer.URL == "") {
				err = fmt.Errorf("got %+v", got)
			}
			return err
		}
	}, err
}

func crewjamSAMLLogout(*Rig) (Worker, error) {
	l, err := newSAMLLogin(0)
	if err != nil {
		return nil, err
	}
	slo := *l.logout
	slo.RawQuery = ""
	sp := &crewjam.ServiceProvider{
		EntityID: samlApp.MetadataURL, SloURL: slo, IDPMetadata: new(crewjam.EntityDescriptor), Clock: dsig.NewFakeClockAt(l.now),
	}
	return func() Step {
		return func() error {
			got, err := sp.ValidateLogoutRequest(&http.Request{Method: http.MethodGet, URL: l.logout})
			if err != nil {
				return err
			}
			if got.NameID.Value != subject(1) {
				return fmt.Errorf("got %q", got.NameID.Value)
			}
			_, err = sp.MakeRedirectLogoutResponse(got.ID, "")
			return err
		}
	}, xml.Unmarshal([]byte(l.metadata), sp.IDPMetadata)
}
