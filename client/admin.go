package client

import (
	"context"
	"errors"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Admin makes the calls that need an administrator of the server.
type Admin struct {
	client *Client
	token  func() principal.Secret // a closure, where fmt cannot reach it
}

// Admin returns the administrator's calls, made with their access token as
// [Client.CheckPassword] gives it. The server refuses a service's token here.
func (c *Client) Admin(accessToken principal.Secret) *Admin {
	return &Admin{client: c, token: func() principal.Secret { return accessToken }}
}

func (a *Admin) post(ctx context.Context, path string, body, out any) error {
	return a.client.do(ctx, call{path: path, body: body, bearer: a.token(), meaning: adminMeaning}, out)
}

// App is an app as it is registered on the server.
type App struct {
	// ID is given by the server.
	ID string `json:"id,omitzero"`
	// Code is the app's AUTH_APP_CODE. Required.
	Code string `json:"code"`
	// Name is required.
	Name string `json:"name"`
	// RedirectURLs are the callbacks that social logins may return to.
	RedirectURLs []string `json:"allowed_redirect_urls"`
	// AuthMethods are "password" and the social providers that the app takes.
	// Default: all.
	AuthMethods []string `json:"allowed_auth_methods"`
	// AutoGrant gives the app to each user who signs up or in through it.
	AutoGrant bool `json:"auto_grant_on_signup"`
	// RegistrationNamespace is the pool that new users join. Default: the server's.
	RegistrationNamespace string `json:"registration_namespace,omitzero"`
	// ReadNamespaces are the further pools whose users may log in.
	ReadNamespaces []string `json:"read_namespaces"`
	// DefaultOrganizationID is the organisation that new users join.
	DefaultOrganizationID string `json:"default_organization_id,omitzero"`
	// DefaultRoleCode is their role there. It needs DefaultOrganizationID.
	DefaultRoleCode string `json:"default_role_code,omitzero"`
	// LinkedAppCodes are the apps that are granted along with this one.
	LinkedAppCodes []string `json:"linked_app_codes"`
}

// RegisterApp registers an app, and returns it as the server stored it. The
// server answers a code that is taken with a 500, which is upstream_unavailable.
func (a *Admin) RegisterApp(ctx context.Context, app App) (App, error) {
	const path = "/admin/apps"
	// The server fails on a list that is null.
	app.RedirectURLs, app.AuthMethods = list(app.RedirectURLs), list(app.AuthMethods)
	app.ReadNamespaces, app.LinkedAppCodes = list(app.ReadNamespaces), list(app.LinkedAppCodes)
	var stored App
	if err := a.post(ctx, path, app, &stored); err != nil {
		return App{}, err
	}
	if stored.ID == "" {
		return App{}, unusable(path, "has no app")
	}
	return stored, nil
}

// MachineClient is a service that gets tokens by [Client.ServiceTokens].
type MachineClient struct {
	// ClientID is required.
	ClientID string `json:"client_id"`
	// Name is required.
	Name string `json:"name"`
	// Scopes are the most that its tokens may have.
	Scopes []string `json:"scopes"`
	// Audiences are stored by the server, which does not enforce them: only
	// Scopes limit what a token may do.
	Audiences []string `json:"allowed_audiences"`
}

// CreateMachineClient registers a service and returns its secret, which the
// server shows only this once.
func (a *Admin) CreateMachineClient(ctx context.Context, m MachineClient) (principal.Secret, error) {
	const path = "/admin/m2m-clients"
	m.Scopes, m.Audiences = list(m.Scopes), list(m.Audiences)
	var reply struct {
		Secret principal.Secret `json:"client_secret"`
	}
	if err := a.post(ctx, path, m, &reply); err != nil {
		return "", err
	}
	if reply.Secret == "" {
		return "", unusable(path, "has no secret")
	}
	return reply.Secret, nil
}

// User is an account on the server.
type User struct {
	// ID is the subject of the user's principals.
	ID string `json:"id"`
	// Email is empty for a social account that has none.
	Email         string `json:"email"`
	EmailVerified bool   `json:"email_verified"`
	FirstName     string `json:"first_name"`
	LastName      string `json:"last_name"`
	DisplayName   string `json:"display_name"`
	// Status is the server's word, such as "active" or "pending".
	Status string `json:"status"`
	// AuthProvider is "local", or the social provider that made the account.
	AuthProvider     string `json:"auth_provider"`
	TwoFactorEnabled bool   `json:"two_factor_enabled"`
}

const (
	lookupBatch    = 200 // the server's limit on emails and IDs together
	lookupAttempts = 3
	lookupMaxPause = 90 * time.Second // the server's limit is by the minute
)

// Lookup returns the accounts that have any of the emails or IDs, each once.
// Unknown ones are left out. The lists may be of any length: they go in
// batches, with a pause whenever the server's rate limit asks for one.
func (a *Admin) Lookup(ctx context.Context, emails, ids []string) ([]User, error) {
	var users []User
	seen := make(map[string]bool)
	for len(emails)+len(ids) > 0 {
		e := min(len(emails), lookupBatch)
		i := min(len(ids), lookupBatch-e)
		found, err := a.lookupBatch(ctx, emails[:e], ids[:i])
		if err != nil {
			return nil, err
		}
		for _, u := range found {
			if u.ID != "" && !seen[u.ID] {
				seen[u.ID] = true
				users = append(users, u)
			}
		}
		emails, ids = emails[e:], ids[i:]
	}
	return users, nil
}

func (a *Admin) lookupBatch(ctx context.Context, emails, ids []string) ([]User, error) {
	const path = "/admin/users/lookup"
	for attempt := 1; ; attempt++ {
		var reply struct {
			Users []User `json:"users"`
			Count *int   `json:"count"`
		}
		err := a.post(ctx, path, map[string][]string{"emails": list(emails), "ids": list(ids)}, &reply)
		if err == nil && reply.Count == nil {
			return nil, unusable(path, "has no count")
		}
		limited, ok := errors.AsType[*principal.Error](err)
		if !ok || limited.RetryAfter == 0 || limited.RetryAfter > lookupMaxPause || attempt == lookupAttempts {
			return reply.Users, err
		}
		select {
		case <-time.After(limited.RetryAfter):
		case <-ctx.Done():
			return nil, errors.Join(err, ctx.Err())
		}
	}
}

// Subjects maps emails, as [principal.FoldEmail] writes them, to the subjects
// of their accounts, for linking existing rows ahead of the first login. It
// leaves out an email that is unknown, that is not verified, or that several
// accounts have verified, as they can in different pools.
func (a *Admin) Subjects(ctx context.Context, emails []string) (map[string]string, error) {
	var asked []string
	matches := make(map[string][]string, len(emails))
	for _, email := range emails {
		email = principal.FoldEmail(email)
		if _, again := matches[email]; !again && email != "" {
			matches[email] = nil
			asked = append(asked, email)
		}
	}
	users, err := a.Lookup(ctx, asked, nil)
	if err != nil {
		return nil, err
	}
	for _, u := range users {
		if a.client.verified(u) {
			email := principal.FoldEmail(u.Email)
			matches[email] = append(matches[email], u.ID)
		}
	}
	subjects := make(map[string]string)
	for _, email := range asked {
		if ids := matches[email]; len(ids) == 1 {
			subjects[email] = ids[0]
		}
	}
	return subjects, nil
}
