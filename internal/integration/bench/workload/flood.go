package workload

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
)

// MaxFloodMiB is how much a flood may add to the heap.
const MaxFloodMiB = 200

const floodSize = 60

// Flood is 60 costly requests at once, over HTTP.
type Flood struct {
	Name, Title string
	// NeedsServer is set for one that needs PostgreSQL.
	NeedsServer bool
	prepare     func(*Rig) (flood, error)
}

type flood struct {
	handler http.Handler
	request func(ctx context.Context, origin string, n int) (*http.Request, error)
	// status is the answer to a request whose whole body was worked on.
	status int
}

// Floods returns the costliest that are known.
func Floods() []Flood {
	const text = `{"display":"%s"}`
	return []Flood{
		{"flood-saml", "60 of the costliest SAML responses at once", false, samlFlood},
		{"flood-objects", "60 customers send SCIM the most objects that a body may have", true, scimFlood(`{"a":1}`, 155_000, true)},
		{"flood-members", "60 send 85,000 members, in bodies of unknown length", true,
			scimFlood(`{"value":"x","type":"User","display":"`+strings.Repeat("n", 150)+`"}`, 85_000, false)},
		{"flood-text", "60 send 16 MiB of text, likewise", true, scimFlood(fmt.Sprintf(text, strings.Repeat("n", 1<<20-100)), 16, false)},
		{"flood-small", "60 send the most objects that need not wait", true, scimFlood(`{"a":1}`, 2000, false)},
	}
}

// Peak returns the most that the heap grew, in MiB and garbage included, until some of the requests were answered.
func (f Flood) Peak(rig *Rig) (int, error) {
	work, err := f.prepare(rig)
	if err != nil {
		return 0, err
	}
	server := httptest.NewServer(work.handler)
	defer server.Close()
	defer server.CloseClientConnections()
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	runtime.GC()
	before, answers := heapBytes(), make(chan error, floodSize)
	for n := range floodSize {
		go func() { answers <- work.send(ctx, server, n) }()
	}
	most := before
	for left := rig.size(floodSize / 6); left > 0; {
		select {
		case err := <-answers:
			if left--; err != nil {
				return 0, err
			}
		case <-time.After(time.Millisecond):
		}
		most = max(most, heapBytes())
	}
	return int((most - before) >> 20), nil
}

func heapBytes() uint64 {
	heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(heap)
	return heap[0].Value.Uint64()
}

func (f flood) send(ctx context.Context, server *httptest.Server, n int) error {
	r, err := f.request(ctx, server.URL, n)
	if err != nil {
		return err
	}
	reply, err := server.Client().Transport.RoundTrip(r)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if text, _ := io.ReadAll(io.LimitReader(reply.Body, 300)); reply.StatusCode != f.status {
		return fmt.Errorf("got %d, want %d: %s", reply.StatusCode, f.status, text)
	}
	return nil
}

// scimFlood has each of 60 customers make a group, with so many copies of a member.
func scimFlood(member string, copies int, knownLength bool) func(*Rig) (flood, error) {
	return func(rig *Rig) (flood, error) {
		m, err := NewMorning(rig, testserver.Postgres)
		if err != nil {
			return flood{}, err
		}
		ctx, tokens := context.Background(), make([]string, floodSize)
		for n := range tokens {
			id := fmt.Sprint("customer", n)
			if err := m.conns.Create(ctx, connection.Connection{
				ID: id, Domains: []string{id + ".test"}, Enabled: true,
				OIDC: connection.OIDC{Issuer: m.idp.Config().Issuer, ClientID: "app", ClientSecret: "secret"},
			}); err != nil {
				return flood{}, err
			}
			token, err := m.conns.NewSCIMToken(ctx, id)
			if tokens[n] = string(token); err != nil {
				return flood{}, err
			}
		}
		body := `{"displayName":"Staff","members":[` + strings.Join(slices.Repeat([]string{member}, copies), ",") + "]}"
		return flood{m.mux, func(ctx context.Context, origin string, n int) (*http.Request, error) {
			r, err := http.NewRequestWithContext(ctx, http.MethodPost, origin+"/scim/v2/Groups", streamed{strings.NewReader(body)})
			if err != nil {
				return nil, err
			}
			if r.Header.Set("Authorization", "Bearer "+tokens[n]); knownLength {
				r.ContentLength = int64(len(body))
			}
			return r, nil
		}, http.StatusCreated}, nil
	}
}

// streamed hides a reader's length, and has it sent in pieces. So the senders make no copies of a body.
type streamed struct{ io.Reader }

// samlFlood posts a response that is within every limit, with a real signature copied onto it.
func samlFlood(*Rig) (flood, error) {
	l, err := newSAMLLogin(0)
	if err != nil {
		return flood{}, err
	}
	signed, err := base64.StdEncoding.DecodeString(l.response)
	b, newErr := newBridge(bridge.Config{Providers: []bridge.Provider{l.provider}})
	if err = errors.Join(err, newErr); err != nil {
		return flood{}, err
	}
	var namespaces strings.Builder
	for n := range 28 {
		fmt.Fprintf(&namespaces, ` xmlns:a%d="%s"`, n, strings.Repeat("n", 190))
	}
	costly := "<a" + namespaces.String() + ">" + strings.Repeat("<a>", 14) + strings.Repeat(`<a1:b a2:c="" a3:d=""/>`, 9_900) +
		strings.Repeat("x", 450<<10) + strings.Repeat("</a>", 15)
	changed := strings.Replace(string(signed), ">"+subject(1)+"<", ">"+costly+"<", 1)
	posted := base64.StdEncoding.EncodeToString([]byte(changed))
	_, err = l.provider.VerifyAssertion(context.Background(), principal.AssertionRequest{Endpoints: samlApp, Response: principal.Secret(posted)})
	if err == nil || !strings.Contains(err.Error(), "signature") {
		return flood{}, fmt.Errorf("the response did not get as far as its signature: %w", err)
	}
	body, mux := url.Values{"SAMLResponse": {posted}}.Encode(), http.NewServeMux()
	if len(body) > 1<<20 {
		return flood{}, errors.New("the response is too large to be read")
	}
	b.Mount(mux)
	return flood{mux, func(ctx context.Context, origin string, _ int) (*http.Request, error) {
		r, err := http.NewRequestWithContext(ctx, http.MethodPost, origin+"/auth/saml/acs", streamed{strings.NewReader(body)})
		if err == nil {
			r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
		return r, err
	}, http.StatusSeeOther}, nil
}
