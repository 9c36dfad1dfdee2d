package oauthserver

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// There are three kinds of client, and their IDs cannot be mistaken for each other. A listed client's is a
// plain name, a document's is an HTTPS URL, and a registered client's begins with registeredPrefix.

const (
	documentPrefix   = "https://"
	registeredPrefix = "registered."

	// maxClientIDBytes bounds a document's URL, and all that a registration says. Every grant keeps the ID.
	maxClientIDBytes = 2048
	maxNameRunes     = 60
	// maxMarks is how many accents a letter of a name may have. A tall stack of them would cover the lines near it.
	maxMarks         = 4
	maxDocumentBytes = 5 << 10
	documentTimeout  = 5 * time.Second
	cachedDocuments  = 1000
	// A document is cached for as long as its headers say, within maxDocumentLife.
	defaultDocumentLife = 5 * time.Minute
	maxDocumentLife     = time.Hour
)

// client is a client of any kind.
type client struct {
	Client
	// unverified marks someone else's client, which chose its own name.
	unverified bool
	// publisher is the host of its metadata document, if it has one.
	publisher string
}

const unknownClient = "This app is not known here."

// findClient returns the client with an ID. It may have to fetch a document.
func (s *Server) findClient(r *http.Request, id string) (*client, error) {
	switch {
	case s.clients[id] != nil:
		return s.clients[id], nil
	case s.isDocument(id):
		return s.documentClient(r, id)
	case s.others.ByRegistration:
		if m, ok := readRegisteredID(id); ok {
			return s.otherClient(id, m), nil
		}
	}
	return nil, refuse(invalidClient, unknownClient)
}

// allowedScopes returns the scopes that a client may have. It fetches nothing, so that a
// client whose website is down can still use and revoke what it was given.
func (s *Server) allowedScopes(r *http.Request, id string) ([]string, error) {
	if s.isDocument(id) {
		return s.others.Scopes, nil
	}
	c, err := s.findClient(r, id)
	if err != nil {
		return nil, err
	}
	return c.Scopes, nil
}

// metadata is what someone else's client says of itself, in a document or at registration (RFC 7591, section 2).
// Its logo and links are not read: nothing of a stranger's is loaded by a page.
type metadata struct {
	ID            string   `json:"client_id,omitempty"`
	Name          string   `json:"client_name,omitempty"`
	RedirectURIs  []string `json:"redirect_uris,omitempty"`
	GrantTypes    []string `json:"grant_types,omitempty"`
	ResponseTypes []string `json:"response_types,omitempty"`
	AuthMethod    string   `json:"token_endpoint_auth_method,omitempty"`
	// AuthMethods are all that the client can use. AuthMethod is then only the one that it prefers.
	AuthMethods []string `json:"token_endpoint_auth_methods_supported,omitempty"`
}

func (m metadata) check() error {
	if len(m.RedirectURIs) == 0 && !slices.Contains(m.GrantTypes, deviceGrant) {
		return refuse(invalidRedirectURI, "redirect_uris is required.")
	}
	for i, uri := range m.RedirectURIs {
		if fault := redirectFault(uri); fault != "" {
			return refuse(invalidRedirectURI, fmt.Sprintf("redirect_uris[%d] %s.", i, fault))
		}
	}
	if len(m.GrantTypes) > 0 && !slices.Contains(m.GrantTypes, codeGrant) && !slices.Contains(m.GrantTypes, deviceGrant) {
		return refuse(invalidClientMetadata, "grant_types must have authorization_code or the device grant.")
	}
	if len(m.ResponseTypes) > 0 && !slices.Contains(m.ResponseTypes, "code") {
		return refuse(invalidClientMetadata, "response_types must have code.")
	}
	return nil
}

func (s *Server) otherClient(id string, m metadata) *client {
	return &client{unverified: true, Client: Client{
		ID: id, Name: plainName(m.Name), RedirectURIs: m.RedirectURIs,
		Device: s.others.Device && slices.Contains(m.GrantTypes, deviceGrant), Scopes: s.others.Scopes,
	}}
}

// plainName makes a stranger's name one short line, with nothing in it that is unseen, or that turns or covers the text around it.
func plainName(name string) string {
	const blankBraille = '\u2800'
	marks := 0
	visible := strings.Map(func(c rune) rune {
		switch {
		case !unicode.IsGraphic(c) && !unicode.IsSpace(c), c == blankBraille,
			unicode.In(c, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector):
			return -1
		case !unicode.IsMark(c):
			marks = 0
		case marks == maxMarks:
			return -1
		default:
			marks++
		}
		return c
	}, name)
	line := []rune(strings.Join(strings.Fields(visible), " "))
	return string(line[:min(len(line), maxNameRunes)])
}

// Registration stores nothing: the client's ID is its metadata. So a flood fills no store, and an ID outlives
// every expiry and every change of keys, which matters because clients keep theirs for good. It needs no
// signature, since anyone may register anything that passes the check, and the check is made at each use.

type registeredReply struct {
	metadata
	IssuedAt int64 `json:"client_id_issued_at"`
}

func (s *Server) serveRegister(w http.ResponseWriter, r *http.Request) (reply registeredReply, err error) {
	if err := s.site.LimitAddress(r, "oauth register"); err != nil {
		return reply, err
	}
	var asked metadata
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, int64(s.site.Limits.MaxBodyBytes)))
	if err != nil || json.Unmarshal(body, &asked) != nil {
		return reply, refuse(invalidClientMetadata, "The body must be a small JSON object of client metadata.")
	}
	if err := asked.check(); err != nil {
		return reply, err
	} else if len(asked.RedirectURIs) == 0 && !s.others.Device {
		return reply, refuse(invalidClientMetadata, "This server does not offer the device flow to registered clients.")
	}
	// The random ID keeps two registrations of the same metadata apart.
	m := metadata{ID: rand.Text()[:16], Name: plainName(asked.Name), RedirectURIs: asked.RedirectURIs}
	if slices.Contains(asked.GrantTypes, deviceGrant) {
		m.GrantTypes = []string{deviceGrant}
	}
	text, err := json.Marshal(m)
	if err != nil {
		return reply, err
	}
	if m.ID = registeredID(text); len(m.ID) > maxClientIDBytes {
		return reply, refuse(invalidClientMetadata, "There are too many redirect_uris, or they are too long.")
	}
	// A client that asked for a secret, or for more grants, is told what it has instead (RFC 7591, section 3.2.1).
	device := s.otherClient(m.ID, m).Device
	if m.AuthMethod, m.GrantTypes = "none", nil; len(m.RedirectURIs) > 0 {
		m.GrantTypes, m.ResponseTypes = []string{codeGrant}, []string{"code"}
	}
	if device {
		m.GrantTypes = append(m.GrantTypes, deviceGrant)
	}
	m.GrantTypes = append(m.GrantTypes, refreshGrant)
	return registeredReply{m, s.site.Now().Unix()}, nil
}

// registeredID ends with a digest, so that an ID which was cut or changed by accident is no client's.
func registeredID(text []byte) string {
	return registeredPrefix + base64.RawURLEncoding.EncodeToString(text) + "." + random.Digest(string(text))
}

func readRegisteredID(id string) (m metadata, ok bool) {
	encoded, _, _ := strings.Cut(strings.TrimPrefix(id, registeredPrefix), ".")
	text, err := base64.RawURLEncoding.DecodeString(encoded)
	if err != nil || len(id) > maxClientIDBytes || id != registeredID(text) || json.Unmarshal(text, &m) != nil {
		return m, false
	}
	return m, m.check() == nil
}

// isDocument reports whether an ID is one whose document would be fetched.
func (s *Server) isDocument(id string) bool {
	if !s.others.ByDocument || !strings.HasPrefix(id, documentPrefix) || len(id) > maxClientIDBytes || !plainURL(id) {
		return false
	}
	u, err := url.Parse(id)
	if err != nil || u.Hostname() == "" || !plainURL(u.Host) || u.User != nil || len(u.Path) < 2 {
		return false
	}
	segments := strings.Split(u.Path, "/")
	return !slices.Contains(segments, ".") && !slices.Contains(segments, "..")
}

func (s *Server) documentClient(r *http.Request, id string) (c *client, err error) {
	if c = s.documents.Get(id); c != nil {
		return c, nil
	}
	// Anyone can ask for a fetch, so one that fails counts as a wrong password does.
	err = s.site.TryGuess(r, "oauth document", func() (err error) {
		c, err = s.fetchDocument(r, id)
		return err
	})
	return c, err
}

func (s *Server) fetchDocument(r *http.Request, id string) (*client, error) {
	reply, err := upstream.Do(r.Context(), s.fetcher, upstream.Request{URL: id})
	if err == nil && reply.Status != http.StatusOK {
		err = fmt.Errorf("it answered %d", reply.Status)
	}
	if err != nil { // only the log says why, so that no one can map a network from the answers
		return nil, documentError("it could not be fetched.", err)
	}
	var m metadata
	switch {
	case json.Unmarshal(reply.Body, &m) != nil:
		return nil, documentError("it is not a JSON object of client metadata.", nil)
	case m.ID != id:
		return nil, documentError("its client_id must be exactly its own URL.", nil)
	case plainName(m.Name) == "":
		return nil, documentError("client_name is required.", nil)
	case cmp.Or(m.AuthMethod, "none") != "none" && !slices.Contains(m.AuthMethods, "none"):
		return nil, documentError("token_endpoint_auth_method must be none, or token_endpoint_auth_methods_supported must have it.", nil)
	}
	if err := m.check(); err != nil {
		e, _ := asOAuth(err)
		return nil, documentError(e.Description, nil)
	}
	c := s.otherClient(id, m)
	c.publisher = hostOf(id)
	if life := documentLife(reply.Header, s.site.Now()); life > 0 {
		s.documents.Put(id, *c, s.site.Now().Add(life))
	}
	return c, nil
}

const badDocument = "This app's description of itself cannot be used."

// documentError gives the user one sentence, and the client's developer the fault too.
func documentError(fault string, cause error) error {
	var err error = &oauthError{invalidClient, "Client metadata document: " + fault}
	if cause != nil {
		err = fmt.Errorf("%w (%s)", err, upstream.Scrub(cause.Error()))
	}
	return &principal.Error{Code: principal.ErrInvalidRequest, Message: badDocument, Err: err}
}

// documentLife returns how long a reply's headers let it be cached (RFC 9111, section 4.2).
func documentLife(h http.Header, now time.Time) time.Duration {
	seconds := func(text string) time.Duration {
		n, _ := strconv.ParseUint(strings.Trim(text, `"`), 10, 31) // a mistake is 0, and an overflow the greatest
		return time.Duration(n) * time.Second
	}
	life := defaultDocumentLife
	if text := h.Get("Expires"); text != "" {
		expires, _ := http.ParseTime(text) // a mistake is in the past
		life = max(0, expires.Sub(now))
	}
	for directive := range strings.SplitSeq(strings.ToLower(strings.Join(h.Values("Cache-Control"), ",")), ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(directive), "="); name {
		case "no-store", "no-cache":
			return 0
		case "max-age":
			life = seconds(value) - seconds(h.Get("Age"))
		}
	}
	return min(life, maxDocumentLife)
}

// Redirect URIs.

// plainURL reports whether every browser reads a URL as package url does, and it has no fragment.
func plainURL(text string) bool {
	return !strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' || strings.ContainsRune(`#\"<>`, c) })
}

// redirectFault says why no code may be sent to a URI, in words that follow "which", or returns "".
func redirectFault(uri string) string {
	address, _, _ := strings.Cut(uri, "?")
	if fault := (setting.AppAddress{Tokens: true}).Fault(address); fault != "" {
		return fault
	}
	u, err := url.Parse(uri)
	if err != nil || !plainURL(uri) || !plainURL(u.Host) {
		return "must be a URL in ASCII, with no fragment"
	}
	if slices.ContainsFunc([]string{"code", "state", "iss", "error", "error_description"}, u.Query().Has) {
		return "must leave code, state, iss and error out of its query"
	}
	return ""
}

// redirectURI returns where a request's code may go, or "". The match is exact,
// but for the port of a loopback address, which an app learns only when it runs.
func (c *client) redirectURI(asked string) string {
	if asked == "" && len(c.RedirectURIs) == 1 {
		return c.RedirectURIs[0]
	}
	same := func(allowed string) bool { return withoutLoopbackPort(allowed) == withoutLoopbackPort(asked) }
	if redirectFault(asked) != "" || !slices.ContainsFunc(c.RedirectURIs, same) {
		return ""
	}
	return asked
}

func withoutLoopbackPort(uri string) string {
	u, err := url.Parse(uri)
	if err != nil || u.Scheme != "http" || !setting.Loopback(u.Host) {
		return uri
	}
	if _, err := strconv.ParseUint(u.Port(), 10, 16); err != nil {
		return uri
	}
	return strings.Replace(uri, "://"+u.Host, "://"+strings.TrimSuffix(u.Host, ":"+u.Port()), 1)
}

// atLoopback reports whether a URI leads to a port on the user's own computer.
func atLoopback(uri string) bool {
	u, err := url.Parse(uri)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && setting.Loopback(u.Host)
}

// atWebsite reports whether only the owner of a host can receive what is sent to a URI.
func atWebsite(uri string) bool {
	u, err := url.Parse(uri)
	return err == nil && u.Scheme == "https" && !setting.Loopback(u.Host)
}

// hostOf returns the part of a URI that says who receives it. With an
// app's own scheme that is the scheme: what follows it proves nothing.
func hostOf(uri string) string {
	u, err := url.Parse(uri)
	switch {
	case err != nil:
		return ""
	case u.Scheme == "http" || u.Scheme == "https":
		return u.Host
	}
	return u.Scheme + ":"
}
