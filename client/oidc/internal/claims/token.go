package claims

import (
	"cmp"
	"slices"
	"strings"
)

// Few providers follow RFC 9068. This file reads each one's access tokens by
// their own marks, so that an issuer needs no preset.

// Token is a JWT.
type Token struct {
	Set
	// Type is the header's typ, in lower case and without "application/".
	Type string
	// Source is who vouches for it. It is set once its signature and issuer are checked.
	Source string
}

// IsLogout reports whether the claims have the event of back-channel logout.
func (o Object) IsLogout() bool {
	return AsObject(AsObject(o["events"])["http://schemas.openid.net/event/backchannel-logout"]) != nil
}

// MarkedAccess reports whether a JWT says outright that it is an access token.
func (t Token) MarkedAccess() bool {
	return t.Type == "at+jwt" || t.Text("token_use") == "access" || t.Text("typ") == "Bearer"
}

// MarkedOther reports whether claims say that they are some other kind of token's.
func (o Object) MarkedOther() bool {
	for _, name := range []string{"typ", "token_use", "token_type"} {
		if o.Has(name) && !slices.Contains([]string{"bearer", "access", "access_token", "at+jwt"}, strings.ToLower(o.Text(name))) {
			return true
		}
	}
	return o.Has("events")
}

// IsAccess needs a sign of an access token, and none of an ID token: the two
// can have the same issuer, audience and key. mark is a claim that only the
// provider's access tokens have. copiesNonce is for B2C, which puts the nonce in both.
func (t Token) IsAccess(mark string, copiesNonce bool) bool {
	switch {
	case t.MarkedOther() || (strings.HasSuffix(t.Type, "+jwt") && !strings.HasSuffix(t.Type, "at+jwt")):
		return false
	case t.MarkedAccess(), mark != "" && t.Has(mark) && t.Has("azp"):
		return true
	case t.Has("apptype") && t.Text("aud") == t.Text("appid"): // ADFS copies scp into the ID token, with allatclaims
		return false
	case slices.ContainsFunc([]string{"nonce", "at_hash", "c_hash", "s_hash"}, t.Has):
		return copiesNonce && t.Has("scp")
	}
	return slices.ContainsFunc([]string{"scope", "scp", "gty", "cid"}, t.Has) || t.IsEntraApp() ||
		(t.Has("client_id") && t.Has("jti") && !t.Has("auth_time"))
}

// IsEntraApp is true of the token that Entra gives to a machine. Its ID tokens
// name no client, and a user's access token has scp.
func (o Object) IsEntraApp() bool {
	return o.Has("tid") && o.Has("oid") && (o.Has("azp") || o.Has("appid")) &&
		!slices.ContainsFunc([]string{"scp", "scope", "preferred_username", "auth_time", "tfp"}, o.Has)
}

// ClientID is the client that the token was issued to.
func (o Object) ClientID() string {
	return cmp.Or(o.Text("client_id"), o.Text("azp"), o.Text("cid"), o.Text("appid"))
}

// Holder is the sub that the user's ID token has. Okta's own sub is their login name.
func (o Object) Holder() string {
	if o.Has("uid") && o.Has("cid") {
		return o.Text("uid")
	}
	return o.Text("sub")
}

// IsMachine reports whether a client got the token for itself. It goes by nothing
// that a user could choose, such as their name alone.
func (o Object) IsMachine() bool {
	sub, client := o.Text("sub"), o.ClientID()
	switch grant, profile := cmp.Or(o.Text("gty"), o.Text("grant_type")), strings.Fields(o.Text("sub_profile")); {
	case grant == "client-credentials" || grant == "client_credentials" || o.Text("idtyp") == "app" || o.IsEntraApp():
		return true
	case slices.Contains(profile, "ai_agent") || slices.Contains(profile, "service"): // Auth0, whose sub need not be the client then
		return true
	case o.Has("cid"): // Okta
		return !o.Has("uid")
	case o.Text("token_use") == "access" && o.Has("username"): // Cognito's user
		return false
	case o.Has("clientHost") || o.Has("clientAddress"): // Keycloak
		return true
	case client != "" && strings.EqualFold(o.Text("preferred_username"), "service-account-"+client): // and without those mappers
		return !o.Has("sid") && !o.Has("session_state") && o.Text("typ") == "Bearer"
	case slices.ContainsFunc([]string{"sid", "session_state", "nonce"}, o.Has): // someone signed in, whatever sub is
		return false
	case sub == "": // Keycloak leaves it out of a user's too, without the basic scope
		return !slices.ContainsFunc([]string{"username", "preferred_username", "email", "auth_time", "amr"}, o.Has)
	}
	named, auth0 := strings.CutSuffix(sub, "@clients")
	return named == client || (auth0 && client == "")
}

// Scopes reads scope or scp, as text or as a list.
func (o Object) Scopes() []string {
	scopes := o["scope"]
	if !Present(scopes) {
		scopes = o["scp"]
	}
	return strings.Fields(strings.Join(AsList(scopes), " "))
}
