package oauthserver

import (
	"cmp"
	"fmt"
	"maps"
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
}

// Resource is an API, or an MCP endpoint.
type Resource struct {
	// URL is a path under the bridge's BaseURL, such as "/mcp", or a full URL on
	// another host that this app serves. Required.
	URL string
	// Scopes are those of Config.Scopes that have a meaning here. Default: all.
	Scopes []string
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
		r.URL, r.Scopes = cmp.Or(strings.TrimRight(r.URL, "/"), "/"), c.chosenScopes(problems, name+".Scopes", r.Scopes)
		if slices.ContainsFunc(all, func(other *resource) bool { return other.URL == r.URL }) {
			problems.Addf("Resources", "has %s twice", r.URL)
		}
		all = append(all, &resource{Resource: r})
	}
	return all
}
