package main

import (
	"errors"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
)

// addOAuthServer lets command-line tools and agents sign in, with the fakes or with OAUTH_SERVER=true.
func (a *app) addOAuthServer(cfg *bridge.Config) (err error) {
	on := len(a.fakes) > 0
	switch strings.ToLower(setting("OAUTH_SERVER")) {
	case "true", "1", "yes", "on":
		on = true
	case "false", "0", "no", "off":
		on = false
	case "":
	default:
		return errors.New("OAUTH_SERVER must be true or false")
	}
	if !on {
		return nil
	}
	a.oauth, err = oauthserver.New(oauthserver.Config{
		Scopes:    map[string]string{"profile": "See your name, email address and roles"},
		Resources: []oauthserver.Resource{{URL: "/api"}},
		Clients: []oauthserver.Client{{ID: "demo-cli", Name: "Demo CLI", RedirectURIs: []string{"http://127.0.0.1/callback"},
			Device: true}},
		OtherClients: oauthserver.OtherClients{ByRegistration: true, Device: true},
	})
	if err == nil {
		cfg.OAuthServer = a.oauth
	}
	return err
}

// me answers as /auth/me does, for the user who gave a client its token.
func (a *app) me(w http.ResponseWriter, r *http.Request) error {
	user, _ := a.bridge.User(r)
	isAdmin, err := a.control.IsAdmin(r.Context(), user)
	if err != nil {
		return err
	}
	var role *string
	if len(user.Roles) > 0 {
		role = &user.Roles[0]
	}
	return writeJSON(w, http.StatusOK, map[string]any{"user": map[string]any{
		"id": user.ID, "name": user.Name, "email": user.Email, "role": role, "roles": append([]string{}, user.Roles...),
		"is_admin": isAdmin,
	}})
}
