package oauthserver

import (
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is the routes at which a client gets tokens and gives them up.

const (
	codeGrant    = "authorization_code"
	refreshGrant = "refresh_token"
	deviceGrant  = "urn:ietf:params:oauth:grant-type:device_code"
)

var (
	verifierForm = regexp.MustCompile(`^[\w.~-]{43,128}$`) // RFC 7636, section 4.1

	errBadCode = refuse(invalidGrant, "The code is unknown, expired or used, or does not go with the rest of the request.")
	errSpent   = errors.New("another request has used the code")
)

type tokenReply struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	RefreshToken string `json:"refresh_token"`
	Scope        string `json:"scope,omitempty"`
}

var errNoClient = refuse(invalidClient, "client_id is required.")

// clientID returns the client that a request says it is from. Some
// libraries put that in a Basic header, which must then have no password.
func clientID(r *http.Request, in *web.Input) (string, error) {
	id, secret := in.Text("client_id"), in.Text("client_secret")+in.Text("client_assertion")
	if name, password, ok := r.BasicAuth(); ok {
		name, err := url.QueryUnescape(name)
		if err != nil || id != "" && id != name {
			return "", refuse(invalidClient, "The Authorization header and client_id must name the same client.")
		}
		id, secret = name, secret+password
	}
	switch {
	case in.Err != nil:
		return "", in.Err
	case id == "":
		return "", errNoClient
	case secret != "":
		return "", refuse(invalidClient, "Clients here are public. Send no secret.")
	}
	return id, nil
}

// serveToken bounds an address's requests, and does not count its failures. Nothing here can be guessed, and a hosted
// agent sends all its users' refreshes from a few addresses, where one dead token would shut out the rest.
func (s *Server) serveToken(w http.ResponseWriter, r *http.Request) (reply tokenReply, err error) {
	if err := s.site.LimitAddress(r, "oauth token"); err != nil {
		return reply, err
	}
	in := s.site.ReadBody(w, r)
	grantType := in.Text("grant_type")
	switch {
	case in.Err != nil:
		return reply, in.Err
	case grantType == "":
		return reply, refuse(invalidRequest, "grant_type is required.")
	case grantType != codeGrant && grantType != refreshGrant && grantType != deviceGrant:
		return reply, refuse(unsupportedGrantType, "grant_type must be one of grant_types_supported.")
	}
	client, err := clientID(r, in)
	if err != nil {
		return reply, err
	}
	mayHave, err := s.allowedScopes(r, client)
	if err != nil {
		return reply, err
	}
	switch grantType {
	case codeGrant:
		reply, err = s.tradeCode(w, r, in, client)
	case deviceGrant:
		reply, err = s.tradeDeviceCode(r, in, client)
	default:
		reply, err = s.tradeRefreshToken(w, r, in, client)
	}
	if err == nil && len(without(strings.Fields(reply.Scope), mayHave)) > 0 {
		if err = s.revoke(w, r, reply.RefreshToken, client); err == nil {
			err = refuse(invalidGrant, "The grant has a scope that this client may no longer have. Ask the user again.")
		}
	}
	return reply, err
}

// provedBy reports whether a request is from the client that asked for an approval.
func (a approval) provedBy(client, verifier string) bool {
	challenge := oauth2.S256ChallengeFromVerifier(verifier)
	return a.Terms.Client == client && subtle.ConstantTimeCompare([]byte(challenge), []byte(a.Challenge)) == 1
}

func (s *Server) tradeCode(w http.ResponseWriter, r *http.Request, in *web.Input, client string) (reply tokenReply, err error) {
	code, verifier, uri := in.Text("code"), in.Text("code_verifier"), in.Text("redirect_uri")
	switch {
	case in.Err != nil:
		return reply, in.Err
	case code == "" || verifier == "":
		return reply, refuse(invalidRequest, "code and code_verifier are required.")
	case !verifierForm.MatchString(verifier):
		return reply, refuse(invalidGrant, "code_verifier must be 43 to 128 unreserved characters.")
	}
	key := s.codeKey(code)
	a, err := s.readApproval(r.Context(), key)
	switch {
	case err != nil && !errors.Is(err, errNoApproval):
		return reply, err
	case !a.provedBy(client, verifier) || uri != "" && uri != a.RedirectURI:
		// This ends nothing, or anyone who had seen a code could sign its client out.
		return reply, errBadCode
	case a.State == spent:
		err = errSpent
	case a.State != allowed || s.expired(a):
		return reply, errBadCode
	default:
		reply, err = s.spend(r, in, key, a)
	}
	if errors.Is(err, errSpent) {
		if err = s.end(w, r, a.Grant); err == nil {
			err = errBadCode
		}
	}
	return reply, err
}

// spend trades an approval that is allowed for tokens. Of several requests one gets them, and the rest errSpent.
// The mark comes last, so that a request which meets an outage can be sent again. If only the mark meets one,
// the tokens are still given: the approval's refresh token is used up by then, so a later trade would be a reuse.
func (s *Server) spend(r *http.Request, in *web.Input, key string, a approval) (tokenReply, error) {
	reply, err := s.refresh(r, in, a.Terms.Client, a.Refresh, nil)
	if err != nil {
		return tokenReply{}, err
	}
	won := false
	_, err = s.changeApproval(r.Context(), key, func(a *approval) bool {
		if won = a.State == allowed; won {
			a.State, a.Refresh = spent, ""
		}
		return won
	})
	if !won && principal.CodeOf(err) != principal.ErrStoreUnavailable {
		return tokenReply{}, errSpent
	}
	return reply, nil
}

func (s *Server) tradeRefreshToken(w http.ResponseWriter, r *http.Request, in *web.Input, client string) (tokenReply, error) {
	token, scopes := in.Text("refresh_token"), s.askedScopes(in)
	held, err := s.logins.Grants.FindGrant(r.Context(), token)
	if err != nil {
		return tokenReply{}, err
	}
	// Many clients repeat the scopes that they first asked for, and not those that they were given.
	if given := without(scopes, strings.Fields(held.Values[withheldValue])); len(given) > 0 {
		scopes = given
	}
	reply, err := s.refresh(r, in, client, token, scopes)
	if errors.Is(err, grant.ErrReused) {
		s.emitRevoked(w, r, held)
	}
	return reply, err
}

func (s *Server) refresh(r *http.Request, in *web.Input, client, token string, scopes []string) (tokenReply, error) {
	target, err := s.askedResource(in)
	switch {
	case err != nil:
		return tokenReply{}, err
	case in.Err != nil:
		return tokenReply{}, in.Err
	case token == "":
		return tokenReply{}, refuse(invalidRequest, "refresh_token is required.")
	case target == nil:
		target = &resource{}
	}
	pair, scopes, err := s.logins.RefreshGrant(r.Context(), token, client, target.id, scopes)
	switch {
	case err == nil:
		return tokenReply{
			AccessToken: string(pair.AccessToken), TokenType: "Bearer", ExpiresIn: int64(pair.ExpiresIn / time.Second),
			RefreshToken: string(pair.RefreshToken), Scope: strings.Join(scopes, " "),
		}, nil
	case errors.Is(err, grant.ErrResource):
		err = refuse(invalidTarget, "The grant is for another resource.")
	case errors.Is(err, grant.ErrScope):
		err = refuse(invalidScope, "The grant does not have all of those scopes.")
	case web.IsRefusal(err):
		err = errors.Join(refuse(invalidGrant, "The grant is unknown, expired or revoked. Ask the user again."), err)
	}
	return tokenReply{}, err
}

// serveRevoke has no limit, and takes a client_id that is no longer listed, or none: taking access away always succeeds.
func (s *Server) serveRevoke(w http.ResponseWriter, r *http.Request) (struct{}, error) {
	in := s.site.ReadBody(w, r)
	token := in.Text("token")
	client, err := clientID(r, in)
	if err != nil && !errors.Is(err, errNoClient) {
		return struct{}{}, err
	} else if token == "" {
		return struct{}{}, refuse(invalidRequest, "token is required.")
	}
	return struct{}{}, s.revoke(w, r, token, client)
}

// revoke ends an API key, or the grant behind a token. An unknown token is no error (RFC 7009, section 2.2).
func (s *Server) revoke(w http.ResponseWriter, r *http.Request, token, client string) error {
	found, err := s.logins.Grants.FindGrant(r.Context(), token)
	if err != nil || found.ID == "" {
		return err
	} else if client != "" && client != found.Grant.Client {
		return refuse(invalidGrant, "The token was not issued to this client.")
	}
	return s.end(w, r, found.ID)
}
