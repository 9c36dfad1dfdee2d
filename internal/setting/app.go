package setting

import (
	"net/url"
	"slices"
	"strings"
)

// AppAddress is the rule for an address at which a native app is handed the end of a login.
type AppAddress struct {
	// AllowHTTP permits plain HTTP off loopback.
	AllowHTTP bool
	// Tokens says that a page of ours opens it with tokens as its query, which
	// asks more of it than a provider's redirect with a code does.
	Tokens bool
}

// Check records what is wrong with each of a setting's addresses.
func (rule AppAddress) Check(p *Problems, name string, addresses []string) {
	for _, address := range addresses {
		if fault := rule.Fault(address); fault != "" {
			p.Addf(name, "has %q, which %s", address, fault)
		}
	}
}

// Fault says what is wrong with an address, in words that follow "which", or returns "".
func (rule AppAddress) Fault(address string) string {
	odd, browsers := " *", []string{"javascript", "vbscript", "data", "file"}
	if rule.Tokens {
		odd, browsers = odd+`"'<>\`, append(browsers, "blob", "filesystem", "about", "view-source", "intent", "ftp", "ws", "wss")
	}
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Scheme == "" || strings.ContainsAny(address, odd):
		return "is not a full URL without a wildcard, such as myapp://auth/callback"
	case slices.Contains(browsers, u.Scheme):
		return "has a scheme that belongs to the browser, and to no app"
	case (u.Scheme == "http" || u.Scheme == "https") && (u.Host == "" || (u.Scheme == "http" && !rule.AllowHTTP && !Loopback(u.Host))):
		return "must use https and name a host, or use the app's own scheme"
	case rule.Tokens && u.Host == "" && u.Path == "":
		return "is not a full URL, such as myapp://auth/callback"
	case strings.Contains(address, "#"):
		return "must have no fragment"
	case rule.Tokens && (u.User != nil || strings.Contains(address, "?")):
		return "must have no user name or query"
	}
	return ""
}
