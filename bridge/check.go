package bridge

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

const checkTimeout = 30 * time.Second

// Check examines the settings, the store, the users table and every provider,
// and returns all that it finds, errors first, each with its fix. It also
// lists the URLs to register with providers. It calls the network, so run it
// from a command or a deploy step, not for each request.
func (b *SessionBridge) Check(ctx context.Context) principal.Findings {
	var found finding.List
	if b.site.Disabled {
		found.About("AUTH_BRIDGE_ENABLED").Warn("set it to true", "the bridge is off, so no one can sign in")
		return found.Findings
	}
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	found.Join(b.checkParts(ctx))
	found.Join(b.keyFindings)
	if providers := b.logins.Providers; len(providers.On) == 0 && providers.Connections == nil {
		found.About("Providers").Warn("configure one, unless the app calls Login itself", "no provider is on")
	}
	b.checkStore(ctx, found.About("store"))
	for _, feature := range []interface{ Check(*finding.List) }{b.site, b.logins, b.redirects, b.logouts, b.sealed, b.tickets} {
		feature.Check(&found)
	}
	order := []principal.Level{principal.LevelError, principal.LevelWarning, principal.LevelInfo}
	slices.SortStableFunc(found.Findings, func(x, y principal.Finding) int {
		return slices.Index(order, x.Level) - slices.Index(order, y.Level)
	})
	return found.Findings
}

// checkParts runs the checks of the store, the resolver and the providers, all at once.
func (b *SessionBridge) checkParts(ctx context.Context) []principal.Finding {
	providers := b.logins.Providers
	setup := principal.Setup{
		BaseURL: b.site.BaseURL.String(), Loopback: setting.Loopback(b.site.BaseURL.Host),
		Sources: providers.Sources(), Revalidate: max(b.logins.Policy.Revalidate, 0),
	}
	parts, setups := []any{b.site.Store, b.logins.Resolver, providers.Connections, b.oauth}, []principal.Setup{setup, setup, setup, setup}
	for _, e := range providers.On {
		_, saml := e.Provider.(AssertionProvider)
		setup.Endpoints = b.redirects.Endpoints(e.ProviderInfo, saml)
		parts, setups = append(parts, e.Provider), append(setups, setup)
	}
	results := make([][]principal.Finding, len(parts))
	var wg sync.WaitGroup
	for i, part := range parts {
		if checker, ok := part.(principal.Checker); ok {
			wg.Go(func() { results[i] = checker.Check(ctx, setups[i]) })
		}
	}
	wg.Wait()
	return slices.Concat(results...)
}

func checkKeys(keys session.Keys) []principal.Finding {
	var found finding.List
	if len(slices.Compact(slices.Sorted(slices.Values(keys[0])))) < 10 {
		found.About("APP_KEY").Error("make one with: echo base64:$(openssl rand -base64 32)",
			"the key repeats a few characters, and so is not random")
	}
	if slices.ContainsFunc(keys[1:], func(old []byte) bool { return bytes.Equal(old, keys[0]) }) {
		found.About("APP_PREVIOUS_KEYS").Warn("put a new key in APP_KEY", "it holds the current key, so nothing has been rotated")
	}
	return found.Findings
}

func (b *SessionBridge) checkStore(ctx context.Context, found *finding.List) {
	record := session.Record{Key: b.site.Key("check", random.Token()), Value: []byte{0, 0xff}, TTL: time.Minute, Anonymous: true}
	started := time.Now()
	_, err := b.site.Store.Add(ctx, record)
	if err == nil {
		var value []byte
		if value, err = b.site.Store.Take(ctx, record.Key); err == nil && !bytes.Equal(value, record.Value) {
			err = errors.New("it came back changed")
		}
	}
	if err != nil {
		found.Error("see that the store is running, reachable and writable, and that its schema is migrated",
			"a record could not be written and read back: %v", err)
	} else {
		found.Info("a write and a read took %s", time.Since(started).Round(10*time.Microsecond))
	}
}
