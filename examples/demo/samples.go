package main

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

const (
	samplePassword = "demo-password"

	// The sample connection's ID is one that no real customer would be given.
	sampleID, sampleLabel, sampleDomain = "demo-sample", "Sample customer", "customer.test"
)

func sampleAccounts() []bridgetest.Account {
	accounts := []bridgetest.Account{
		{ID: "admin", Name: "Admin User", Roles: []string{"admin"}, Note: "an administrator, already linked"},
		{ID: "sales", Name: "Sales User", Roles: []string{"sales"}, Phone: "+1 4155550123", Note: "has a row, which the first login adopts"},
		{ID: "new", Name: "New User", Note: "has no row, so the first login creates one"},
		{ID: "twostep", Name: "Two-Step User", TwoFactorCode: "123456", Note: "second factor: 123456"},
		{ID: "deleted", Name: "Deleted User", Note: "soft-deleted, so refused"},
		{ID: "unverified", Name: "Unverified User", EmailUnverified: true, Note: "email not verified, so refused"},
	}
	for i := range accounts {
		accounts[i].Email, accounts[i].Password = accounts[i].ID+"@example.test", samplePassword
	}
	return accounts
}

func sampleCustomer() bridgetest.Account {
	return bridgetest.Account{
		ID: "staff", Email: "staff@" + sampleDomain, Name: "Customer User", Groups: []string{"Staff"},
		Note: "no password: type the address alone",
	}
}

// settleSampleUsers adds the sample users. A demo that is not on its samples takes
// their public password away, in case an earlier run left them in this database.
func (a *app) settleSampleUsers(ctx context.Context) error {
	if !a.users.own {
		return nil
	}
	if a.sample {
		return a.seedUsers(ctx)
	}
	for _, account := range sampleAccounts() {
		rows, err := a.users.Find(ctx, resolver.Query{Email: account.Email})
		if err != nil {
			return err
		}
		if len(rows) == 0 || rows[0].PasswordHash == "" {
			continue
		}
		_, err = a.passwords.CheckPassword(ctx, principal.Credentials{Email: account.Email, Password: samplePassword})
		if errors.Is(err, principal.ErrInvalidCredentials) {
			continue
		}
		if err := a.db.exec(ctx, "UPDATE users SET password = NULL WHERE email = ?", account.Email); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) seedUsers(ctx context.Context) error {
	hash, err := a.passwords.Hash(ctx, samplePassword)
	if err != nil {
		return err
	}
	for _, row := range [][]any{
		{"admin@example.test", nil, "Admin User", "admin", nil, "admin"},
		{"sales@example.test", "+1 4155550123", "Sales User", "sales", nil, nil},
		{"deleted@example.test", nil, "Deleted User", nil, time.Now().UTC(), nil},
	} {
		// The unique email refuses the insert when an earlier run, or another instance, has made the row.
		insertErr := a.db.exec(ctx, "INSERT INTO users (email, phone, name, role, deleted_at, "+a.linkColumn+", password) VALUES (?, ?, ?, ?, ?, ?, ?)", append(row, hash)...)
		if a.db.QueryRowContext(ctx, a.db.bind("SELECT id FROM users WHERE email = ?"), row[0]).Scan(new(string)) != nil {
			slog.WarnContext(ctx, "the users table does not take a sample user", "email", row[0], "error", insertErr)
		}
	}
	return nil
}

// settleSampleConnection points the sample connection at this run's fake. With no
// fake it turns off one that an earlier run left, since anyone may have that port.
func (a *app) settleSampleConnection(ctx context.Context) error {
	if a.connections == nil {
		return nil
	}
	if len(a.fakes) == 0 {
		err := a.connections.Update(ctx, sampleID, func(c *connection.Connection) error {
			c.Enabled, c.Domains = false, nil
			return nil
		})
		if errors.Is(err, principal.ErrNotFound) {
			return nil
		}
		return err
	}
	sample := connection.Connection{
		ID: sampleID, Label: sampleLabel, Tenant: sampleID, Domains: []string{sampleDomain},
		Enabled: true, Roles: map[string]string{"Staff": "sales"},
		// SAML has no secret to store. A key that is made at each start could not open one.
		SAML: connection.SAML{Metadata: a.customerFakes.saml.MetadataURL},
	}
	err := a.connections.Create(ctx, sample)
	if errors.Is(err, principal.ErrIdentityConflict) {
		err = a.connections.Update(ctx, sampleID, func(c *connection.Connection) error {
			*c = sample
			return nil
		})
	}
	if errors.Is(err, principal.ErrNotFound) || errors.Is(err, principal.ErrIdentityConflict) { // it was deleted, or another has its domain
		slog.WarnContext(ctx, "there is no sample connection", "error", err)
		return nil
	}
	return err
}
