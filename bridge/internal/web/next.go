package web

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxNextBytes bounds next as it is escaped in a URL. With a note's cookie, a
// reply's headers then fit the 4 KiB that nginx allows by default.
const maxNextBytes = 2048

// localPath returns next if every browser reads it as a path on this site,
// and "" otherwise. The path is judged again once decoded, since a proxy or
// the page that it leads to may decode it before redirecting.
func localPath(next string) string {
	if tooLong(next) || !strings.HasPrefix(next, "/") || !plainText(next) {
		return ""
	}
	u, err := url.Parse(next)
	if err != nil || strings.HasPrefix(next, "//") || strings.HasPrefix(u.Path, "//") || !plainText(u.Path) {
		return ""
	}
	if strings.Contains(u.Path, `\`) { // browsers read it as a slash
		return ""
	}
	for segment := range strings.SplitSeq(u.Path, "/") {
		if segment == "." || segment == ".." { // cleaning these could bare a leading "//"
			return ""
		}
	}
	return next
}

func tooLong(next string) bool {
	return len(next) > maxNextBytes || len(url.QueryEscape(next)) > maxNextBytes
}

// plainText refuses control characters, which browsers drop.
func plainText(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// SafeNext returns next if a login may end there, and "" otherwise: a path on
// this site or a URL on an allowed origin, but none of the bridge's own routes.
func (s *Site) SafeNext(next string) string {
	origin, path := splitOrigin(next)
	if tooLong(next) || localPath(path) == "" || origin != "" && !slices.Contains(s.AllowedOrigins, origin) {
		return ""
	}
	if (origin == "" || strings.EqualFold(origin, s.Paths.Origin)) && s.ownRoute(path) {
		return ""
	}
	return origin + path
}

// splitOrigin cuts a URL after its host. It parses nothing, so that an origin
// which is compared is to the letter the one that a browser will read.
func splitOrigin(target string) (origin, path string) {
	scheme, rest, ok := strings.Cut(target, "://")
	if !ok || strings.HasPrefix(target, "/") {
		return "", target
	}
	if end := strings.IndexAny(rest, "/?#"); end >= 0 {
		rest, path = rest[:end], strings.TrimPrefix(rest[end:], "/")
	}
	return strings.ToLower(scheme + "://" + rest), "/" + path
}

// ownRoute reports whether a local path is a step of a login or a logout. The
// account page is a place like any other.
func (s *Site) ownRoute(next string) bool {
	u, err := url.Parse(next)
	if err != nil || u.Path == s.Paths.LoginPage && u.Path != s.Paths.Base+"/" { // a login page at the root is also the home page
		return true
	}
	if u.Path == s.Paths.Account || slices.Contains(s.Places, u.Path) {
		return false
	}
	segments := strings.Split(s.Paths.Mounted(u.Path), "/")
	return strings.HasPrefix(u.Path, s.Paths.Base) && slices.ContainsFunc(s.Routes, func(route Route) bool {
		return slices.EqualFunc(strings.Split(route.Path, "/"), segments, func(want, got string) bool {
			return want == got || want == providerSegment && got != ""
		})
	})
}

// Destination is where a login that asked for next ends.
func (s *Site) Destination(next string) string {
	return cmp.Or(s.SafeNext(next), s.Paths.Home)
}

// ReturnPath is where a login that interrupts this request should end.
func (s *Site) ReturnPath(r *http.Request) string {
	if FromHTMX(r) {
		return s.currentPage(r)
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return ""
	}
	next := r.RequestURI // as it arrived, before any http.StripPrefix
	if !strings.HasPrefix(next, "/") {
		next = r.URL.RequestURI()
	}
	if s.Paths.ProxyStripsBase {
		next = s.Paths.Base + next
	}
	return s.SafeNext(next)
}

// PageBehind is the page to come back to: for a form or a script, the one that sent it.
func (s *Site) PageBehind(r *http.Request) string {
	if next := s.ReturnPath(r); next != "" && (WantsHTML(r) || FromHTMX(r)) {
		return next
	}
	return s.Referrer(r)
}

// Referrer is the app's page that led to a request, or "".
func (s *Site) Referrer(r *http.Request) string {
	if from, err := url.Parse(r.Referer()); err == nil && from.Scheme+"://"+from.Host == s.Paths.Origin {
		return s.SafeNext(from.RequestURI())
	}
	return ""
}

// currentPage returns the page that htmx is running in, as a next.
func (s *Site) currentPage(r *http.Request) string {
	current := r.Header.Get("Hx-Current-Url")
	origin, path := splitOrigin(current)
	if _, host, _ := strings.Cut(origin, "://"); strings.EqualFold(origin, s.Paths.Origin) || strings.EqualFold(host, s.RequestHost(r)) {
		current = path
	}
	return s.SafeNext(current)
}
