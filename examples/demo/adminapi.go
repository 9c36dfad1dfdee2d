package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

// The API behind ADMIN_TOKEN, with which the host's own systems add customers.

// maxConnectionBody has room for pasted metadata, escaped as JSON.
const maxConnectionBody = 1 << 20

func (a *app) requireAdminToken(next http.Handler) http.Handler {
	want := sha256.Sum256([]byte(a.adminToken)) // so that its length does not show either
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
		got := sha256.Sum256([]byte(strings.TrimSpace(token)))
		if !strings.EqualFold(scheme, "Bearer") || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			r = r.Clone(r.Context())
			r.Header.Set("Accept", "application/json") // no login page can help
			a.bridge.Fail(w, r, &principal.Error{Code: principal.ErrUnauthenticated, Message: "Send ADMIN_TOKEN as a bearer token."})
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *app) createConnection(w http.ResponseWriter, r *http.Request) error {
	c, err := readConnection(r.Body)
	if err != nil {
		return err
	}
	if err := a.connections.Create(r.Context(), c); err != nil {
		return err
	}
	ctx := context.WithoutCancel(r.Context()) // the ID is spent, so the call cannot be repeated
	token, err := a.connections.NewSCIMToken(ctx, c.ID)
	if err != nil {
		return err
	}
	link, err := a.connections.NewSetupLink(ctx, c.ID, 0)
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusCreated, map[string]string{"id": c.ID, "scim_token": string(token), "setup_url": string(link)})
}

// changeConnection changes the fields that were sent. roles replaces the whole map.
func (a *app) changeConnection(w http.ResponseWriter, r *http.Request) error {
	var sent struct {
		Roles             map[string]string
		Required, Enabled *bool
	}
	if err := readObject(r.Body, &sent, "any of roles, required and enabled"); err != nil {
		return err
	}
	err := a.connections.Update(r.Context(), r.PathValue("id"), func(c *connection.Connection) error {
		if sent.Roles != nil {
			c.Roles = sent.Roles
		}
		c.Required, c.Enabled = *cmp.Or(sent.Required, &c.Required), *cmp.Or(sent.Enabled, &c.Enabled)
		return nil
	})
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a *app) connectionLog(w http.ResponseWriter, r *http.Request) error {
	entries, err := a.connections.Log(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, map[string][]connection.LogEntry{"entries": entries})
}

func (a *app) deleteConnection(w http.ResponseWriter, r *http.Request) error {
	if err := a.connections.Delete(r.Context(), r.PathValue("id")); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func readConnection(body io.Reader) (connection.Connection, error) {
	var sent struct {
		ID, Label, Tenant string
		Domains           []string
		Required          bool
		Roles             map[string]string
		OIDC              struct {
			Issuer       string
			ClientID     string `json:"client_id"`
			ClientSecret string `json:"client_secret"`
			Scopes       []string
		}
		SAML struct{ Metadata string }
	}
	if err := readObject(body, &sent, "id, domains, and oidc or saml"); err != nil {
		return connection.Connection{}, err
	}
	return connection.Connection{
		ID: sent.ID, Label: sent.Label, Tenant: cmp.Or(sent.Tenant, sent.ID), Domains: sent.Domains, Required: sent.Required, Roles: sent.Roles,
		// With no provider it stays off, until the customer's admin has used the set-up link.
		Enabled: sent.OIDC.Issuer != "" || sent.SAML.Metadata != "",
		OIDC: connection.OIDC{
			Issuer: sent.OIDC.Issuer, ClientID: sent.OIDC.ClientID, ClientSecret: principal.Secret(sent.OIDC.ClientSecret), Scopes: sent.OIDC.Scopes,
		},
		SAML: connection.SAML{Metadata: sent.SAML.Metadata},
	}, nil
}

// readObject refuses a field that it does not know: a misspelt "required" would let people in.
func readObject[T any](body io.Reader, sent *T, fields string) error {
	decoder := json.NewDecoder(body)
	decoder.DisallowUnknownFields()
	err := decoder.Decode(sent)
	if err == nil {
		if _, err = decoder.Token(); errors.Is(err, io.EOF) {
			err = nil
		} else if err == nil {
			err = errors.New("more follows the object")
		}
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return principal.ErrRequestTooLarge
	}
	if mismatch, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		err = errors.New(cmp.Or(strings.ToLower(mismatch.Field), "it") + " cannot be a JSON " + mismatch.Value)
	}
	if err != nil {
		problem := strings.TrimPrefix(err.Error(), "json: ")
		return badRequest("Send one JSON object, with " + fields + ": " + problem[:min(len(problem), 200)] + ".")
	}
	return nil
}
