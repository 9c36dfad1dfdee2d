package main

import (
	"errors"
	"net/http"
	"os"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/ticket"
)

// upstreams has a config for each upstream that is in use.
type upstreams struct {
	authServer *client.Config
	oauth      []oidc.Config
	saml       *saml.Config
	portal     *ticket.Config
	idp        *idp.Config
}

func (a *app) addProviders(cfg *bridge.Config, addr string) error {
	u, configured, envErr := upstreamsFromEnv()
	configured = configured || a.adminToken != "" // the customers' providers are the upstreams
	if !configured && a.public {                  // a proxy may be bringing the world to a loopback ADDR
		envErr = errors.New("APP_URL must be on loopback while no upstream is configured, since the fakes let anyone in; or set AUTH_MODE=local")
	} else if !configured {
		u, envErr = a.useSamples(cfg, addr)
	}
	if cfg.Mode == bridge.ModeLocal || cfg.Disabled {
		u, envErr = upstreams{}, nil
	}
	errs := []error{envErr}
	a.profiles = map[string]func(*http.Request, principal.Secret) (principal.Claims, error){}
	add := func(p bridge.Provider, err error) bool {
		if errs = append(errs, err); err == nil {
			cfg.Providers = append(cfg.Providers, p)
		}
		return err == nil
	}

	if u.authServer == nil {
		add(a.passwords, nil)
	} else if c, err := client.New(*u.authServer); add(c, err) {
		a.profiles[c.Info().Name] = func(r *http.Request, token principal.Secret) (principal.Claims, error) {
			me, err := c.Me(r.Context(), token, a.bridge.Caller(r))
			return me.Claims, err
		}
	}
	for _, oauth := range u.oauth {
		oauth.Icon = a.basePath + "/static/key.svg"
		if p, err := oidc.New(oauth); add(p, err) {
			a.profiles[p.Info().Name] = func(r *http.Request, token principal.Secret) (principal.Claims, error) {
				return p.UserInfo(r.Context(), token)
			}
		}
	}
	if u.saml != nil {
		u.saml.Icon = a.basePath + "/static/building.svg"
		add(saml.New(*u.saml))
	}
	if u.portal != nil {
		add(ticket.New(*u.portal))
	}
	if u.idp != nil {
		u.idp.AllowNoAudience = u.idp.Audience == ""
		add(idp.New(*u.idp))
		if cfg.Name == "" { // each app is an instance, whose tokens no other accepts
			cfg.Name = strings.ToLower(setting("IDP_APP"))
		}
	}
	err := errors.Join(errs...)
	if err != nil && cfg.Mode == bridge.ModeSSO {
		cfg.Mode = "" // or the bridge would add that it has no provider
	}
	return err
}

func upstreamsFromEnv() (u upstreams, configured bool, err error) {
	var errs []error
	if anySet("AUTH_SERVER_URL", "AUTH_APP_CODE", "JWT_ACCESS_SECRET", "JWT_ISSUER", "JWT_AUDIENCE") {
		cfg, err := client.ConfigFromEnv(os.Getenv)
		u.authServer, errs = &cfg, append(errs, err)
	}
	if anySet("OIDC_") {
		cfg, err := oidc.ConfigFromEnv(os.Getenv)
		u.oauth, errs = append(u.oauth, cfg), append(errs, err)
	}
	if anySet("SBIAM_") {
		cfg, err := oidc.ParichayFromEnv(os.Getenv)
		u.oauth, errs = append(u.oauth, cfg), append(errs, err)
	}
	if anySet("SAML_IDP_METADATA", "SAML_ENTITY_ID", "SAML_DOMAINS", "SAML_TRUST_EMAIL", "SAML_EMAIL_OPTIONAL",
		"SAML_SP_KEY", "SAML_SP_CERT", "SAML_SEND_LOGOUT", "SAML_SUBJECT_ATTRIBUTE", "SAML_EMAIL_ATTRIBUTE", "SAML_ROLES_ATTRIBUTE") {
		cfg, err := saml.ConfigFromEnv(os.Getenv)
		u.saml, errs = &cfg, append(errs, err)
	}
	if anySet("SSO_PORTAL_", "SSO_SYSTEM_CODE", "SSO_EXPECTED_HOST") {
		cfg, err := ticket.ConfigFromEnv(os.Getenv)
		u.portal, errs = &cfg, append(errs, err)
	}
	if name := setting("IDP_APP"); name != "" {
		cfg, err := idp.ConfigFromEnv(os.Getenv, name)
		if cfg.App == "" {
			err = errors.New("IDP_APP must be 1 to 40 letters, digits, - or _")
		} else {
			u.idp = &cfg
		}
		errs = append(errs, err)
	} else if anySet("IDP_") {
		errs = append(errs, errors.New("IDP_APP is required: it names the app whose IDP_*_{APP} settings are used"))
	}
	return u, len(errs) > 0, errors.Join(errs...)
}

// anySet reports whether a variable whose name has one of the prefixes has a value.
func anySet(prefixes ...string) bool {
	for _, pair := range os.Environ() {
		name, _, _ := strings.Cut(pair, "=")
		for _, prefix := range prefixes {
			if strings.HasPrefix(name, prefix) && setting(name) != "" {
				return true
			}
		}
	}
	return false
}
