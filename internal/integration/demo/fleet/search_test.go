package fleet_test

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/redis/go-redis/v9"
)

// The places where no secret may be.
const (
	inLogs   = "the logs"
	inErrors = "an error reply"
	inStore  = "the store"
)

// search learns every secret that crosses the wire, and gathers the text of the
// places where none may be.
type search struct {
	mu      sync.Mutex
	secrets map[string]string // what each is
	places  map[string]map[string]bool
}

func newSearch() *search {
	return &search{secrets: map[string]string{}, places: map[string]map[string]bool{inLogs: {}, inErrors: {}, inStore: {}}}
}

func (s *search) learn(what, secret string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.secrets[secret]; !known && len(secret) >= 10 {
		s.secrets[secret] = what
	}
}

func (s *search) gather(place, text string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.places[place][text] = true
}

var (
	secretFields = strings.Fields("password two_factor_code access_token refresh_token id_token logout_token token payload ticket code auth_code code_verifier state nonce client_secret")
	secretField  = regexp.MustCompile(`\b(` + strings.Join(secretFields, "|") + `)(?:=|":\s*")([^"&\s<\\]+)`)
	secretHeader = regexp.MustCompile(`(?m)^(Set-Cookie|Authorization): (?:Bearer |Basic |[^=\s]+=)([^;\s]+)`)
	errorCode    = regexp.MustCompile(`^([a-z_]+|[A-Z]+(_[A-Z]+)+)$`)
)

// overhear learns the secrets in a request or a reply.
func (s *search) overhear(message []byte) {
	for _, pattern := range []*regexp.Regexp{secretField, secretHeader} {
		for _, found := range pattern.FindAllStringSubmatch(string(message), -1) {
			if value, err := url.PathUnescape(found[2]); err == nil && !errorCode.MatchString(value) {
				s.learn(found[1], value)
			}
		}
	}
}

// tap overhears an upstream's calls, and lets next answer them.
func (s *search) tap(next fault) fault {
	return func(w http.ResponseWriter, c call) {
		reply := httptest.NewRecorder()
		next(reply, c)
		s.overhear(fmt.Appendf(nil, "Authorization: %s\n%s\n%s", c.Header.Get("Authorization"), c.body, reply.Body))
		maps.Copy(w.Header(), reply.Header())
		w.WriteHeader(reply.Code)
		_, _ = reply.Body.WriteTo(w)
	}
}

// wiretap overhears a visitor, and calls after when each reply has come.
type wiretap struct {
	*search
	next  http.RoundTripper
	after func()
}

func (w wiretap) RoundTrip(req *http.Request) (*http.Response, error) {
	req = req.Clone(req.Context())
	sent, err := httputil.DumpRequest(req, true)
	if err != nil {
		return nil, err
	}
	resp, err := w.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	resp.Body = io.NopCloser(bytes.NewReader(body))
	var header bytes.Buffer
	_ = resp.Header.Write(&header)
	w.overhear(slices.Concat(sent, []byte("\n"), header.Bytes(), body))
	if location := resp.Header.Get("Location"); req.URL.Host == appHost && (resp.StatusCode >= 400 || strings.Contains(location+req.URL.RawQuery, "sso_error")) {
		w.gather(inErrors, location+"\n"+string(body))
	}
	w.after()
	return resp, err
}

// gatherTables takes every value of every table in a PostgreSQL database.
func (s *search) gatherTables(t *testing.T, f *fleet) {
	for _, table := range column(t, f, "SELECT tablename FROM pg_tables WHERE schemaname = 'public'") {
		for _, row := range column(t, f, "SELECT t::text FROM "+table+" t") {
			s.gather(inStore, byteaHex.ReplaceAllStringFunc(row, func(encoded string) string {
				raw, _ := hex.DecodeString(encoded[2:]) // the pattern admits only hex
				return string(raw)
			}))
		}
	}
}

var byteaHex = regexp.MustCompile(`\\x([0-9a-f]{2})+`)

func column(t *testing.T, f *fleet, query string) (values []string) {
	rows, err := f.db.DB.QueryContext(t.Context(), query)
	if err != nil {
		t.Fatal(err)
	}
	defer rows.Close()
	for rows.Next() {
		var value string
		if err := rows.Scan(&value); err != nil {
			t.Fatal(err)
		}
		values = append(values, value)
	}
	if err := rows.Err(); err != nil {
		t.Fatal(err)
	}
	return values
}

// gatherRedis takes every key, with its value or its members.
func (s *search) gatherRedis(t *testing.T, client redis.UniversalClient) {
	const script = `
		local all = {}
		for _, key in ipairs(redis.call('KEYS', '*')) do
			if redis.call('TYPE', key).ok == 'string' then
				table.insert(all, key .. ' ' .. redis.call('GET', key))
			else
				table.insert(all, key .. ' ' .. table.concat(redis.call('ZRANGE', key, 0, -1), ' '))
			end
		end
		return all`
	records, err := client.Eval(t.Context(), script, nil).StringSlice()
	if err != nil {
		t.Fatal(err)
	}
	for _, record := range records {
		s.gather(inStore, record)
	}
}

// traces are the forms in which a secret, or a piece cut from one, would show.
func traces(secret string) (forms []string) {
	const enough = 24
	for part := range strings.SplitSeq(secret, ".") {
		if len(part) < 10 {
			continue
		}
		for _, piece := range []string{part[:min(len(part), enough)], part[max(len(part)-enough, 0):]} {
			forms = append(forms, piece, url.QueryEscape(piece), hex.EncodeToString([]byte(piece)))
			for offset := range 3 { // base64 depends on where the piece starts
				aligned := piece[offset:]
				forms = append(forms, base64.StdEncoding.EncodeToString([]byte(aligned[:len(aligned)/3*3])))
			}
		}
		if raw, err := base64.RawURLEncoding.DecodeString(part); err == nil && len(raw) >= 16 {
			forms = append(forms, string(raw))
		}
	}
	return forms
}

type leak struct{ what, place, context string }

// run returns the leaks of each secret that has any.
func (s *search) run() map[string][]leak {
	s.mu.Lock()
	defer s.mu.Unlock()
	leaks := map[string][]leak{}
	for place, texts := range s.places {
		all := strings.Join(slices.Collect(maps.Keys(texts)), "\n")
		for secret, what := range s.secrets {
			for _, form := range traces(secret) {
				if at := strings.Index(all, form); at >= 0 {
					leaks[secret] = append(leaks[secret], leak{what, place, all[max(at-250, 0) : at+len(form)]})
					break
				}
			}
		}
	}
	return leaks
}
