// Package cookie names and sets one instance's cookies.
package cookie

import (
	"cmp"
	"net/http"
	"net/textproto"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
)

// Jar holds what all of an instance's cookies share.
type Jar struct {
	prefix    string
	path      string
	secure    bool
	crossSite bool

	// Session is the name of the cookie that signs a browser in. Browsers do not
	// keep cookies apart by port, so it has the port if the URL has one.
	Session string
	// formerSession is the other name under which a release has stored that cookie.
	formerSession string
	// domain is for the session cookie alone.
	domain string
}

// NewJar derives the names and attributes from the public URL. On HTTPS the
// __Host- prefix forces Path=/, so there the name tells apart two apps that
// share a host.
func NewJar(instance string, base *url.URL) Jar {
	j := Jar{prefix: "ssobridge." + instance + ".", path: cmp.Or(base.EscapedPath(), "/")}
	if base.Path != "" {
		j.prefix += random.Digest(base.Path)[:6] + "."
	}
	usual := "80"
	if base.Scheme == "https" {
		j.prefix, j.path, j.secure, usual = "__Host-"+j.prefix, "/", true, "443"
	}
	port := cmp.Or(base.Port(), usual)
	j.Session, j.formerSession = j.Name(port+".session"), j.Name("session")
	if port == usual {
		j.Session, j.formerSession = j.formerSession, j.Session
	}
	return j
}

// Widen shares the session cookie with a domain's hosts, if one is given, and
// lets all of the cookies be sent from a frame in another site.
func (j Jar) Widen(domain string, crossSite bool) Jar {
	j.crossSite = crossSite
	if domain != "" {
		// __Host- forbids a Domain, and the apps' paths may differ.
		instance := strings.Split(j.prefix, ".")[1]
		j.Session, j.formerSession, j.domain = "ssobridge."+instance+".shared.session", "", domain
		if j.secure {
			j.Session = "__Secure-" + j.Session
		}
	}
	return j
}

// Name returns the full name of a cookie.
func (j *Jar) Name(short string) string { return j.prefix + short }

// Set sets the cookie with a full name. With no life it lasts until the
// browser closes.
func (j *Jar) Set(w http.ResponseWriter, name, value string, life time.Duration) {
	j.write(w, name, value, int(life/time.Second))
}

// Clear removes a cookie, if the request has it.
func (j *Jar) Clear(w http.ResponseWriter, r *http.Request, name string) {
	if Value(r, name) != "" {
		j.write(w, name, "", -1)
	}
}

func (j *Jar) write(w http.ResponseWriter, name, value string, maxAge int) {
	c := &http.Cookie{
		Name: name, Value: value, Path: j.path, MaxAge: maxAge,
		Secure: j.secure, HttpOnly: true, SameSite: http.SameSiteLaxMode,
	}
	if j.domain != "" && name == j.Session {
		c.Domain, c.Path = j.domain, "/"
	}
	if j.crossSite { // browsers take these only with Secure, which they allow on loopback
		c.SameSite, c.Partitioned, c.Secure = http.SameSiteNoneMode, true, true
	}
	w.Header().Set("Cache-Control", "no-store")
	http.SetCookie(w, c)
}

// Value returns a request's cookie, or "". It agrees with [http.Request.Cookie]
// on which one that is, and allocates nothing.
func Value(r *http.Request, name string) string {
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if key, value := split(pair); key == name && wellFormed(value) {
				return value
			}
		}
	}
	return ""
}

func split(pair string) (name, value string) {
	name, value, _ = strings.Cut(textproto.TrimString(pair), "=")
	if len(value) > 1 && value[0] == '"' && value[len(value)-1] == '"' {
		value = value[1 : len(value)-1]
	}
	return textproto.TrimString(name), value
}

// valueBytes are those that net/http lets a cookie's value have.
var valueBytes = func() (allowed [256]bool) {
	for c := ' '; c <= '~'; c++ {
		allowed[c] = c != '"' && c != '\\'
	}
	return allowed
}()

func wellFormed(value string) bool {
	for _, c := range []byte(value) {
		if !valueBytes[c] {
			return false
		}
	}
	return true
}

// Replace makes the rest of this request see a cookie that was just set.
func Replace(r *http.Request, name, value string) {
	pairs := []string{name + "=" + value}
	for _, line := range r.Header["Cookie"] {
		for pair := range strings.SplitSeq(line, ";") {
			if pair = strings.TrimSpace(pair); !strings.HasPrefix(pair, name+"=") {
				pairs = append(pairs, pair)
			}
		}
	}
	r.Header.Set("Cookie", strings.Join(pairs, "; "))
}

// maxSecrets bounds the store calls that one request can cause.
const maxSecrets = 4

// Secrets are the values that may open a session, the likeliest first.
type Secrets struct {
	values [maxSecrets]string
	n      int
}

// All returns them.
func (s *Secrets) All() []string { return s.values[:s.n] }

// Find returns the secrets in a request's cookies of one name, and then any
// under a former name. It allocates nothing.
func Find(r *http.Request, name, former string) (s Secrets) {
	named := 0
	for _, line := range r.Header["Cookie"] {
		for len(line) > random.TokenLength {
			pair := line
			if end := strings.IndexByte(line, ';'); end >= 0 { // quicker than Cut or SplitSeq
				pair, line = line[:end], line[end+1:]
			} else {
				line = ""
			}
			if len(pair) <= random.TokenLength {
				continue
			}
			key, value := split(pair)
			switch {
			case len(value) != random.TokenLength || key == "" || key != name && key != former:
			case !wellFormed(value) || slices.Contains(s.All(), value):
			case key == name && named < maxSecrets:
				copy(s.values[named+1:], s.values[named:])
				s.values[named], s.n = value, min(s.n+1, maxSecrets)
				named++
			case s.n < maxSecrets:
				s.values[s.n] = value
				s.n++
			}
		}
	}
	return s
}

// Sessions returns the secrets in a request's session cookies.
func (j *Jar) Sessions(r *http.Request) Secrets { return Find(r, j.Session, j.formerSession) }

// HasSession reports whether a request has any.
func (j *Jar) HasSession(r *http.Request) bool { return j.Sessions(r).n > 0 }
