package oauthserver

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is the guard in front of a resource, and the metadata by which a client that it turns away finds a token.

// Require admits a request whose bearer token was given for a resource and has all of the scopes. The token is a
// client's or an API key, or at a resource with an Issuer that provider's; a cookie is never enough. Behind it the
// bridge's User, Session and Principal work. Other requests get 401 or 403, with the challenge that tells a client
// what to do. Scripts on any origin may call the resource, so mount it with no method, and it answers their preflights.
//
// resourceURL is the URL of one of Config.Resources, or "/" if there are none. Like [http.ServeMux.Handle], Require
// panics at a mistake: a resource or a scope that is not in the Config, or a server that no bridge has been given yet.
func (s *Server) Require(resourceURL string, scopes ...string) func(http.Handler) http.Handler {
	target := s.guarded(resourceURL, scopes)
	scopes = slices.Clone(scopes)
	admit := func(_ http.ResponseWriter, r *http.Request) (*http.Request, error) {
		return s.logins.AdmitAccess(r, target.id, scopes)
	}
	if target.Issuer != "" {
		audience := canonical(cmp.Or(target.Audience, target.id))
		admit = func(w http.ResponseWriter, r *http.Request) (*http.Request, error) {
			return s.admitUpstream(w, r, audience, scopes)
		}
	}
	challenge := `resource_metadata="` + target.metadataURL + `"`
	if len(scopes) > 0 {
		challenge += `, scope="` + strings.Join(scopes, " ") + `"`
	}
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if allowAnyOrigin(w, r, "GET, POST, PUT, PATCH, DELETE") {
				return
			}
			admitted, err := admit(w, r)
			if err != nil {
				s.turnAway(w, r, err, challenge)
				return
			}
			next.ServeHTTP(w, admitted)
		})
	}
}

func (s *Server) guarded(resourceURL string, scopes []string) *resource {
	if s.bridge == nil {
		panic("oauthserver: Require comes after bridge.New, whose Config.OAuthServer must be this server")
	}
	i := slices.IndexFunc(s.resources, func(r *resource) bool { return r.URL == cmp.Or(strings.TrimRight(resourceURL, "/"), "/") })
	if i < 0 {
		panic(fmt.Sprintf("oauthserver: Require was given %q, which is not the URL of one of Config.Resources", resourceURL))
	}
	for _, scope := range scopes {
		if !slices.Contains(s.resources[i].Scopes, scope) {
			panic(fmt.Sprintf("oauthserver: Require was given %q, which is not a scope of the resource %s", scope, resourceURL))
		}
	}
	return s.resources[i]
}

// admitUpstream is the bridge's RequireBearer, which takes a token for any of the app's APIs, and then
// the checks of one resource. A token with no aud has only its provider's word that it is for this app.
func (s *Server) admitUpstream(w http.ResponseWriter, r *http.Request, audience string, scopes []string) (*http.Request, error) {
	r, err := s.logins.AdmitUpstream(w, r)
	if err != nil {
		return r, err
	}
	p, _ := s.bridge.Principal(r)
	var token struct {
		Audience jwt.ClaimStrings `json:"aud"`
	}
	ours := func(one string) bool { return canonical(one) == audience }
	if err := p.Claims.Decode(&token); err != nil || len(token.Audience) > 0 && !slices.ContainsFunc(token.Audience, ours) {
		return r, principal.Errorf(principal.ErrTokenInvalid,
			"the token's aud is %.80q, and this resource needs %q; if the provider has another name for it, set Resource.Audience",
			token.Audience, audience)
	}
	for _, scope := range scopes {
		if !slices.Contains(p.Scopes, scope) {
			return r, login.MissingScope(scope)
		}
	}
	return r, nil
}

// turnAway answers as RFC 6750, section 3, and RFC 9728, section 5.1, ask.
func (s *Server) turnAway(w http.ResponseWriter, r *http.Request, err error, challenge string) {
	web.SetPrivate(w.Header())
	switch code := principal.CodeOf(err); {
	case errors.Is(err, grant.ErrScope):
		w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", `+challenge)
	case code == principal.ErrUnauthenticated:
		w.Header().Set("WWW-Authenticate", "Bearer "+challenge)
	case code.Status() == http.StatusUnauthorized:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token", `+challenge)
	}
	s.site.FailJSON(w, r, err)
}

// canonical returns a resource's URL without the differences that name no
// other resource: the case of its scheme and host, a default port, and a last slash.
func canonical(resource string) string {
	u, err := url.Parse(resource)
	if err != nil || strings.Contains(resource, "#") {
		return resource
	}
	u.Host = strings.TrimSuffix(strings.ToLower(u.Host), map[string]string{"http": ":80", "https": ":443"}[u.Scheme])
	return strings.TrimSuffix(u.String(), "/")
}

const (
	resourceMetadataPath = "/.well-known/oauth-protected-resource"
	serverMetadataPath   = "/.well-known/oauth-authorization-server"
)

// resourceMetadata is that of RFC 9728.
type resourceMetadata struct {
	Resource      string   `json:"resource"`
	Servers       []string `json:"authorization_servers"`
	Scopes        []string `json:"scopes_supported,omitempty"`
	BearerMethods []string `json:"bearer_methods_supported"`
	Name          string   `json:"resource_name,omitempty"`
}

// publishResources puts each resource's metadata before its path. Under BaseURL with
// no such path is that of the default resource, for the clients that look nowhere else.
func (s *Server) publishResources() error {
	documents, taken := map[string]resourceMetadata{}, map[string]string{}
	describe := func(r *resource) resourceMetadata {
		return resourceMetadata{r.id, []string{cmp.Or(r.Issuer, s.issuer)}, r.Scopes, []string{"header"}, s.site.Brand.Name}
	}
	documents[s.site.Paths.Base+resourceMetadataPath] = describe(cmp.Or(s.defaultResource(), s.resources[0]))
	for _, r := range s.resources {
		u, err := url.Parse(r.id)
		if err != nil {
			return err
		}
		path := resourceMetadataPath + u.Path
		if other, ok := taken[path]; ok {
			return fmt.Errorf("oauthserver: Resources has %s and %s, whose metadata would share one path; change the path of either",
				other, r.URL)
		}
		r.metadataURL, taken[path], documents[path] = u.Scheme+"://"+u.Host+path, r.URL, describe(r)
	}
	for _, path := range slices.Sorted(maps.Keys(documents)) {
		publish(s, path, documents[path])
	}
	return nil
}

// serverMetadata is that of RFC 8414.
type serverMetadata struct {
	Issuer            string   `json:"issuer"`
	Authorize         string   `json:"authorization_endpoint"`
	Token             string   `json:"token_endpoint"`
	Device            string   `json:"device_authorization_endpoint"`
	Revoke            string   `json:"revocation_endpoint"`
	Register          string   `json:"registration_endpoint,omitempty"`
	Scopes            []string `json:"scopes_supported,omitempty"`
	ResponseTypes     []string `json:"response_types_supported"`
	ResponseModes     []string `json:"response_modes_supported"`
	GrantTypes        []string `json:"grant_types_supported"`
	TokenAuthMethods  []string `json:"token_endpoint_auth_methods_supported"`
	RevokeAuthMethods []string `json:"revocation_endpoint_auth_methods_supported"`
	ChallengeMethods  []string `json:"code_challenge_methods_supported"`
	SendsIssuer       bool     `json:"authorization_response_iss_parameter_supported"`
	TakesDocuments    bool     `json:"client_id_metadata_document_supported,omitempty"`
}

func (s *Server) publishServer() {
	at := s.site.Paths.Absolute
	m := serverMetadata{
		Issuer: s.issuer, Authorize: at(s.paths.authorize), Token: at(s.paths.token),
		Device: at(s.paths.device), Revoke: at(s.paths.revoke),
		Scopes: slices.Sorted(maps.Keys(s.scopes)), ResponseTypes: []string{"code"}, ResponseModes: []string{"query"},
		GrantTypes: []string{codeGrant, refreshGrant, deviceGrant}, TokenAuthMethods: []string{"none"}, RevokeAuthMethods: []string{"none"},
		ChallengeMethods: []string{"S256"}, SendsIssuer: true, TakesDocuments: s.others.ByDocument,
	}
	if s.others.ByRegistration {
		m.Register = at(s.paths.register)
	}
	// RFC 8414 puts an issuer's path last. Some clients put it first.
	base := s.site.Paths.Base
	if publish(s, serverMetadataPath+base, m); base != "" {
		publish(s, base+serverMetadataPath, m)
	}
}

func publish[T any](s *Server, path string, document T) {
	s.handleOpen(http.MethodGet, path, func(w http.ResponseWriter, _ *http.Request) { web.WriteJSON(w, http.StatusOK, document) })
}
