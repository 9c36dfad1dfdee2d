package web

import (
	"io"
	"net/http"
	"strings"
)

// This file tells kinds of client apart.

// FromHTMX reports whether htmx sent a request.
func FromHTMX(r *http.Request) bool { return r.Header.Get("Hx-Request") == "true" }

// WantsHTML reports whether a request is for a page.
func WantsHTML(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }

// FromOffice reports whether Word or Outlook is trying a link. It follows the
// redirects itself, and opens the last URL in a browser that has none of its cookies.
func FromOffice(r *http.Request) bool {
	agent := r.UserAgent()
	return (strings.Contains(agent, "ms-office") || strings.Contains(agent, "Microsoft Office")) &&
		r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Mode") == "" && !strings.Contains(r.Header.Get("Accept"), "json")
}

// WaitForBrowser stops Office before a login begins, so that the browser is
// given this URL, and reports whether it did.
func WaitForBrowser(w http.ResponseWriter, r *http.Request) bool {
	if !FromOffice(r) {
		return false
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = io.WriteString(w, "<!doctype html><title>Sign in</title><p>Open this link in a browser to sign in.") // the client has gone
	return true
}

// Speculative answers a HEAD or a browser's prefetch, and reports whether the
// request was one. Neither may use up a ticket or a code, or begin a login. A
// prefetch is refused, so that the browser asks again when the user clicks.
func Speculative(w http.ResponseWriter, r *http.Request) bool {
	if r.Method == http.MethodHead {
		return true
	}
	prefetch := r.Header.Get("Next-Router-Prefetch") != ""
	for _, name := range []string{"Sec-Purpose", "Purpose", "X-Purpose", "X-Moz"} {
		purpose := strings.ToLower(r.Header.Get(name))
		prefetch = prefetch || strings.Contains(purpose, "prefetch") || strings.Contains(purpose, "preview")
	}
	if prefetch {
		w.WriteHeader(http.StatusPreconditionFailed)
	}
	return prefetch
}

// DeviceName turns a User-Agent into a few words by which a person can tell
// their sessions apart. The header itself would be a third of a stored session.
func DeviceName(userAgent string) string {
	firstOf := func(pairs ...string) string {
		for i := 0; i < len(pairs); i += 2 {
			if strings.Contains(userAgent, pairs[i]) {
				return pairs[i+1]
			}
		}
		return ""
	}
	// Browsers also name those that they descend from, so the order matters.
	browser := firstOf("Edg", "Edge", "OPR/", "Opera", "Firefox/", "Firefox", "FxiOS/", "Firefox",
		"Chrome/", "Chrome", "CriOS/", "Chrome", "Safari/", "Safari")
	system := firstOf("iPhone", "iOS", "iPad", "iOS", "Android", "Android", "Windows", "Windows",
		"Mac OS", "macOS", "CrOS", "ChromeOS", "Linux", "Linux")
	if browser != "" && system != "" {
		return browser + " on " + system
	}
	product, _, _ := strings.Cut(userAgent, " ")
	return strings.ToValidUTF8(product[:min(len(product), 32)], "")
}

// IsBrowser tells browsers, which all claim to be Mozilla, from clients that run no script.
func IsBrowser(userAgent string) bool { return strings.HasPrefix(userAgent, "Mozilla/") }
