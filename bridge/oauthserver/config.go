package oauthserver

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/setting"
)

// Config configures a [Server]. With the zero value no client can get a token.
type Config struct {
	// Scopes maps each scope to the words in which a user is asked for it:
	// {"notes:read": "Read your notes"}. The bridge's Pages.Words can translate them.
	// Default: none, so that a token can do all that its resource offers.
	Scopes map[string]string
	// Resources are the APIs. A token works at just one of them, which is the first
	// unless its client names another. Default: one, "/", which is the whole app.
	Resources []Resource
	// Clients are the host's own. Default: none.
	Clients []Client
	// OtherClients admits clients that someone else wrote, such as AI agents. Default: none.
	OtherClients OtherClients
}

// Client is an app of the host's own. Like every client it has no secret, and uses PKCE.
type Client struct {
	// ID is its client_id: 1 to 40 lower-case letters, digits, - or _. Required.
	ID string
	// Name is shown to users. Default: the ID.
	Name string
	// RedirectURIs are where it may be sent a code: an HTTPS URL, a URL with the app's own scheme, or
	// plain HTTP on loopback, where any port will do. Required, unless Device is set.
	RedirectURIs []string
	// Device lets it use the device flow, in which the user types a code into a browser somewhere else. Default: off.
	Device bool
	// Scopes are those of Config.Scopes that it may ask for. Default: all.
	Scopes []string
	// SkipConsent sends a code to an HTTPS redirect URI without asking the user. They are always
	// asked about a loopback address, an app's own scheme and a device, since any program can claim those.
	SkipConsent bool
}

// OtherClients says how clients that are not listed may introduce themselves. A user
// is always asked about such a client, and is told that its name is not verified.
type OtherClients struct {
	// ByDocument admits a client whose client_id is the HTTPS URL of its metadata document, as MCP prefers.
	ByDocument bool
	// ByRegistration mounts dynamic registration (RFC 7591), which older MCP clients need. It stores nothing.
	ByRegistration bool
	// Device lets those that list the device grant use it. Anyone can then send a user a code
	// in the name of any such client, and the page has no address to show. Default: off.
	Device bool
	// Scopes are those of Config.Scopes that they may ask for. Default: all.
	Scopes []string
	// AllowNetworks are ranges at which a document may be, beside the public internet. Anyone can then
	// make the app send a GET there. Default: none.
	AllowNetworks []netip.Prefix
	// RootCAs are trusted for documents' HTTPS. Default: the system's.
	RootCAs *x509.CertPool
}

// Resource is an API, or an MCP endpoint.
type Resource struct {
	// URL is a path under the bridge's BaseURL, such as "/mcp", or a full URL on
	// another host that this app serves. Required.
	URL string
	// Scopes are those of Config.Scopes that have a meaning here. Default: all.
	Scopes []string
	// Issuer is for a resource that takes a provider's own tokens, as the bridge's RequireBearer does. It is that
	// provider's issuer, and clients are sent there for a token. Default: the tokens are this server's.
	Issuer string
	// Audience is the aud of that provider's tokens for this resource. A token whose aud
	// lacks it is refused here, even if the provider's APIAudiences admit it. Default: the resource's full URL.
	Audience string
}

// checkScopes reports the scopes that OAuth cannot carry (RFC 6749, section 3.3), or that a user could not be asked for.
func (c Config) checkScopes(problems *setting.Problems) {
	for _, scope := range slices.Sorted(maps.Keys(c.Scopes)) {
		if scope == "" || strings.ContainsFunc(scope, func(c rune) bool { return c <= ' ' || c > '~' || c == '"' || c == '\\' }) {
			problems.Addf("Scopes", "has %q; use printable ASCII with no space, quote or backslash, such as notes:read", scope)
		} else if strings.TrimSpace(c.Scopes[scope]) == "" {
			problems.Addf("Scopes", `has no words for %q; say what it allows, such as "Read your notes"`, scope)
		}
	}
}

// chosenScopes returns a setting's scopes in order, or all if it has none.
func (c Config) chosenScopes(problems *setting.Problems, name string, chosen []string) []string {
	if len(chosen) == 0 {
		return slices.Sorted(maps.Keys(c.Scopes))
	}
	for _, scope := range chosen {
		if _, known := c.Scopes[scope]; !known {
			problems.Addf(name, "has %q, which is not in Config.Scopes", scope)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(chosen)))
}

// resources returns the resources with their defaults filled in.
func (c Config) resources(problems *setting.Problems) (all []*resource) {
	if len(c.Resources) == 0 {
		c.Resources = []Resource{{URL: "/"}}
	}
	for i, r := range c.Resources {
		name := fmt.Sprintf("Resources[%d]", i)
		path := r.URL
		if !strings.HasPrefix(r.URL, "/") {
			u := problems.BaseURL(name+".URL", r.URL, false)
			if u == nil {
				continue
			}
			path = u.Path
		}
		if path = strings.TrimRight(path, "/"); path != "" && !web.Mountable(path) {
			problems.Addf(name+".URL", "is %q; use a plain path such as /api", r.URL)
		}
		if r.Issuer != "" {
			problems.BaseURL(name+".Issuer", r.Issuer, false)
		} else if r.Audience != "" {
			problems.Addf(name+".Audience", "is only for a resource with an Issuer")
		}
		r.URL, r.Scopes = cmp.Or(strings.TrimRight(r.URL, "/"), "/"), c.chosenScopes(problems, name+".Scopes", r.Scopes)
		if slices.ContainsFunc(all, func(other *resource) bool { return other.URL == r.URL }) {
			problems.Addf("Resources", "has %s twice", r.URL)
		}
		all = append(all, &resource{Resource: r})
	}
	return all
}

// clients returns the host's own clients by their IDs.
func (c Config) clients(problems *setting.Problems) map[string]*client {
	all := map[string]*client{}
	for i, listed := range c.Clients {
		name := fmt.Sprintf("Clients[%d]", i)
		if !setting.ValidName(listed.ID) {
			problems.Addf(name+".ID", setting.NameRule)
		} else if all[listed.ID] != nil {
			problems.Addf("Clients", "has %s twice", listed.ID)
		}
		if len(listed.RedirectURIs) == 0 && !listed.Device {
			problems.Addf(name+".RedirectURIs", "is required, unless Device is set; a command-line tool can use http://127.0.0.1/callback")
		}
		for _, uri := range listed.RedirectURIs {
			if fault := redirectFault(uri); fault != "" {
				problems.Addf(name+".RedirectURIs", "has %q, which %s", uri, fault)
			}
		}
		if listed.SkipConsent && !slices.ContainsFunc(listed.RedirectURIs, atWebsite) {
			problems.Addf(name+".SkipConsent", "needs an HTTPS redirect URI: users are always asked about any other")
		}
		listed.Name, listed.RedirectURIs = cmp.Or(listed.Name, listed.ID), slices.Clone(listed.RedirectURIs)
		listed.Scopes = c.chosenScopes(problems, name+".Scopes", listed.Scopes)
		all[listed.ID] = &client{Client: listed}
	}
	return all
}
