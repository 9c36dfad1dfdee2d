package web

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

func newOrigins(problems *setting.Problems, s *Site) *http.CrossOriginProtection {
	protection := http.NewCrossOriginProtection()
	s.AllowedOrigins = slices.Clone(s.AllowedOrigins)
	for i, origin := range s.AllowedOrigins {
		origin = strings.ToLower(strings.TrimRight(origin, "/"))
		if protection.AddTrustedOrigin(origin) != nil || strings.Contains(origin, "*") {
			problems.Addf("AllowedOrigins (AUTH_ALLOWED_ORIGINS)", "has %q; use a scheme and one host, such as https://spa.example.com", origin)
		}
		s.AllowedOrigins[i] = origin
	}
	return protection
}

// CheckOrigin refuses a state-changing request from a browser on another origin.
func (s *Site) CheckOrigin(r *http.Request) error {
	if len(r.Header["Upgrade"]) > 0 { // a WebSocket opens by GET, and can then do anything
		r = &http.Request{Method: http.MethodPost, Host: r.Host, URL: r.URL, Header: r.Header}
	}
	err := s.origins.Check(r)
	if err == nil {
		return nil
	}
	// Without Sec-Fetch-Site the check compares Origin with Host, which a proxy may have rewritten.
	if r.Header.Get("Sec-Fetch-Site") == "" && strings.EqualFold(r.Header.Get("Origin"), s.Paths.Origin) {
		return nil
	}
	return &principal.Error{Code: principal.ErrForbidden, Message: "That request came from another site, and was refused.", Err: err}
}

// FromElsewhere reports whether a browser says that another origin led it here.
func FromElsewhere(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	return site == "cross-site" || site == "same-site"
}

// allowOrigin lets an allowed origin read the reply.
func (s *Site) allowOrigin(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	if len(s.AllowedOrigins) > 0 { // or a cache would give one origin's reply to another
		h.Add("Vary", "Origin")
	}
	if origin := r.Header.Get("Origin"); slices.Contains(s.AllowedOrigins, origin) {
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
		h.Set("Access-Control-Expose-Headers", "Retry-After, X-Request-Id, WWW-Authenticate, HX-Redirect")
	}
}

func servePreflight(w http.ResponseWriter, r *http.Request) { answerPreflight(w, r, "GET, POST") }

// answerPreflight grants nothing without allowOrigin. An origin that may use
// the cookie may send any header.
func answerPreflight(w http.ResponseWriter, r *http.Request, methods string) {
	h, headers := w.Header(), "Authorization, Content-Type, X-Request-Id, X-Requested-With"
	if asked := r.Header.Get("Access-Control-Request-Headers"); asked != "" && h.Get("Access-Control-Allow-Origin") != "" {
		headers += ", " + asked
	}
	h.Set("Access-Control-Allow-Methods", methods)
	h.Set("Access-Control-Allow-Headers", headers)
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
}

// CORS is the middleware of the same name in package bridge.
func (s *Site) CORS(next http.Handler) http.Handler {
	if len(s.AllowedOrigins) == 0 {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.allowOrigin(w, r)
		if r.Method == http.MethodOptions && r.Header.Get("Access-Control-Request-Method") != "" {
			answerPreflight(w, r, "GET, POST, PUT, PATCH, DELETE")
			return
		}
		next.ServeHTTP(w, r)
	})
}
