package principal

import (
	"context"
	"errors"
	"strings"
	"time"
)

// Checker is a provider, store or resolver that can examine its own set-up.
type Checker interface {
	// Check returns all that it finds. It may call the network, and changes no
	// user's data.
	Check(ctx context.Context, setup Setup) []Finding
}

// Setup tells a [Checker] about the app around it.
type Setup struct {
	// BaseURL is the app's public URL.
	BaseURL string
	// Loopback is set when BaseURL is on this machine, as in development.
	Loopback bool
	// Sources are those of the providers that are on. The users table must hold
	// their links, or for [SourceLocal] passwords.
	Sources []string
	// Endpoints are the app's URLs for the provider that is being checked.
	Endpoints Endpoints
	// Revalidate is how often sessions ask their provider again; zero for never.
	Revalidate time.Duration
	// Users is the resolver's policy. The stock resolver sets it for its directory.
	Users UserPolicy
}

// UserPolicy is as much of a resolver's policy as a users table must fit. The zero
// value asks nothing.
type UserPolicy struct {
	// CreatesWithoutHook is set when logins create users, and no hook can add a column.
	CreatesWithoutHook bool
	// Roles are those that the policy gives, by the name of the setting.
	Roles map[string][]string
	// OnUnverified is "reclaim", "refuse" or "trust"; empty means "reclaim".
	OnUnverified string
}

// Finding is one thing that a check has to say.
type Finding struct {
	Level Level
	// Topic is the part or setting concerned, such as "OIDC_ISSUER".
	Topic   string
	Message string
	// Fix says what to do. Every warning and error has one.
	Fix string
}

// String returns the finding as a line, with its fix on a second.
func (f Finding) String() string {
	s := string(f.Level) + ": " + f.Topic + ": " + f.Message
	if f.Fix != "" {
		s += "\n  fix: " + f.Fix
	}
	return s
}

// Findings are all that a check has to say.
type Findings []Finding

// String returns the findings, each on lines of its own.
func (fs Findings) String() string {
	lines := make([]string, len(fs))
	for i, f := range fs {
		lines[i] = f.String()
	}
	return strings.Join(lines, "\n")
}

// Err returns the findings of [LevelError] as one error, or nil if there are none.
func (fs Findings) Err() error {
	var errs []error
	for _, f := range fs {
		if f.Level == LevelError {
			errs = append(errs, errors.New(f.String()))
		}
	}
	return errors.Join(errs...)
}

// Level is how much a finding matters.
type Level string

// The levels. An error means that logins will fail or are unsafe.
const (
	LevelInfo    Level = "info"
	LevelWarning Level = "warning"
	LevelError   Level = "error"
)
