package bridge_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestALoginCarriesTheHostsData(t *testing.T) {
	data := "invitation 邀请 <" + strings.Repeat("x", 493)
	begin := func(v *visitor.Visitor, choice string) string {
		return v.Get("/begin?choice=" + choice + "&data=" + url.QueryEscape(data)).Next()
	}
	comeBack := func(v *visitor.Visitor, at, account string) visitor.Reply {
		return v.Get(v.Get(at + "&login_hint=" + account).Next())
	}
	type way struct {
		*site
		v      *visitor.Visitor
		idp    *bridgetest.IDP
		saml   *bridgetest.SAML
		portal *bridgetest.Portal
	}
	for name, signIn := range map[string]func(w way){
		"OpenID Connect": func(w way) { comeBack(w.v, begin(w.v, "oidc"), staff.ID) },
		"SAML": func(w way) {
			acs, form := w.saml.Answer(begin(w.v, "saml"), staff.ID)
			w.v.Follow(w.v.Send(http.MethodPost, acs, "application/x-www-form-urlencoded", form.Encode()))
		},
		"a ticket": func(w way) {
			wantContains(w.t, begin(w.v, "ticket"), w.portal.URL)
			w.v.Get("/auth/consume?ticket=" + w.portal.Ticket(staff))
		},
		"a restart": func(w way) {
			state := must(url.Parse(begin(w.v, "oidc"))).Query().Get("state")
			again := w.v.Get("/auth/callback?error=temporarily_unavailable&error_description=authentication_expired&state=" + state)
			comeBack(w.v, again.Next(), staff.ID)
		},
		"a second account": func(w way) {
			v := w.signedIn("oidc", staff)
			v.Get(target(w.t, v.Get(comeBack(v, begin(v, "oidc"), newcomer.ID).Next()), "create"))
		},
		"a sealed payload": func(w way) {
			begin(w.v, "idp")
			w.v.JSON("/auth/idp/callback", "payload", w.idp.Payload(staff))
		},
		"a sealed payload, after a click": func(w way) {
			wantContains(w.t, begin(w.v.With("Sec-Fetch-Site", "cross-site"), "idp"), "action=confirm")
			w.v.Get("/auth/idp/redirect")
			w.v.JSON("/auth/idp/callback", "payload", w.idp.Payload(staff))
		},
		"a one-time code": func(w way) {
			begin(w.v, "idp")
			w.v.JSON("/auth/idp/callback", "action", "unauthorized")
			w.v.JSON("/auth/idp/callback", "token", w.idp.Token(staff))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withOIDC()
			fake, portal := s.withIDP(), s.withPortal()
			samlFake := bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: accounts})
			t.Cleanup(samlFake.Close)
			s.add(must(saml.New(saml.Config{IDPMetadata: samlFake.MetadataURL, TrustEmail: true})))
			got := make(chan string, 2)
			s.cfg.OnLogin = func(_ *http.Request, login bridge.Login) error { got <- login.Options.Data; return nil }
			s.mux.HandleFunc("/begin", func(w http.ResponseWriter, r *http.Request) {
				if to, err := s.BeginLogin(w, r, r.FormValue("choice"), bridge.BeginOptions{Data: r.FormValue("data")}); err != nil {
					s.Fail(w, r, err)
				} else {
					wantContains(t, to+strings.Join(w.Header()["Set-Cookie"], ""), "!invitation")
					http.Redirect(w, r, to, http.StatusFound)
				}
			})
			v := s.start()
			v.Get("/begin?choice=oidc&data=x"+url.QueryEscape(data)).Want(t, 400, "invalid_request")
			signIn(way{s, v, fake, samlFake, portal})
			var last string
			for len(got) > 0 {
				last = <-got
			}
			wantEqual(t, "the data", last, data)
			for _, record := range s.store.Added() {
				wantContains(t, string(record.Value), "!invitation")
			}
			s.signedIn("oidc", staff)
			wantEqual(t, "the data of the next login", <-got, "")
		})
	}
}
