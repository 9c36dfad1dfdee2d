package main

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

type userRow struct {
	ID, Email, Name, Role string
	Active, Deleted       bool
	Sessions              int
	// DeactivatedBy is the customer whose directory has shut them out.
	DeactivatedBy string
}

func (a *app) listUsers(ctx context.Context) ([]userRow, error) {
	records, err := a.users.Find(ctx, resolver.Query{Limit: 100})
	if err != nil {
		return nil, err
	}
	users := make([]userRow, len(records))
	for i, record := range records {
		u := record.User
		sessions, err := a.bridge.Sessions().List(ctx, u.ID)
		if err != nil {
			return nil, err
		}
		users[i] = userRow{u.ID, u.Email, u.Name, strings.Join(u.Roles, ","), !record.Inactive, record.Deleted, len(sessions), ""}
	}
	return users, nil
}

// manage runs one of the admin page's forms, and goes back to the page.
func (a *app) manage(change func(*http.Request) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		if r.ParseForm() != nil {
			return badRequest("That form could not be read.")
		}
		if err := change(r); err != nil {
			return err
		}
		http.Redirect(w, r, a.basePath+"/manage", http.StatusSeeOther)
		return nil
	}
}

func (a *app) createUser(r *http.Request) error {
	email := principal.FoldEmail(r.PostForm.Get("email"))
	if !strings.Contains(email, "@") {
		return badRequest("A user needs an email address.")
	}
	var hash *string
	if typed := r.PostForm.Get("password"); typed != "" {
		made, err := a.passwords.Hash(r.Context(), typed)
		if err != nil {
			return err
		}
		hash = &made
	}
	err := a.db.exec(r.Context(), "INSERT INTO users (email, name, role, password) VALUES (?, ?, ?, ?)", email, r.PostForm.Get("name"), r.PostForm.Get("role"), hash)
	if err != nil && r.Context().Err() == nil {
		return &principal.Error{Code: principal.ErrInvalidRequest, Message: "That user could not be added. Is the email already in use?", Err: err}
	}
	return err
}

func (a *app) updateUser(r *http.Request) error {
	err := a.db.exec(r.Context(), "UPDATE users SET role = ?, is_active = ? WHERE id = ?", r.PostForm.Get("role"), r.PostForm.Has("active"), r.PathValue("id"))
	if err != nil && !a.users.own && r.Context().Err() == nil {
		return &principal.Error{Code: principal.ErrInvalidRequest, Message: "The users table is another app's. Change its users there.", Err: err}
	}
	return err
}

func (a *app) endUserSessions(r *http.Request) error {
	return a.bridge.Sessions().EndUser(r.Context(), r.PathValue("id"))
}

func (a *app) saveRole(r *http.Request) error {
	return a.policy.SaveRole(r.Context(), access.Role{
		Slug: strings.TrimSpace(r.PostForm.Get("slug")), Name: r.PostForm.Get("name"), Description: r.PostForm.Get("description"),
		IsAdmin: r.PostForm.Has("is_admin"), Keys: strings.Fields(strings.ReplaceAll(r.PostForm.Get("keys"), ",", " ")),
	})
}

func (a *app) deleteRole(r *http.Request) error {
	return a.policy.DeleteRole(r.Context(), r.PostForm.Get("slug"))
}

func (a *app) saveRule(r *http.Request) error {
	rule := access.Rule{
		Role: r.PostForm.Get("role"), Type: access.Type(r.PostForm.Get("type")),
		Key: strings.TrimSpace(r.PostForm.Get("key")), Action: access.Action(r.PostForm.Get("action")),
	}
	if rows := strings.TrimSpace(r.PostForm.Get("rows")); rows != "" && json.Unmarshal([]byte(rows), &rule.Rows) != nil {
		return badRequest(`A row rule is a JSON object, such as {"owner_id": "$CURRENT_USER"}.`)
	}
	_, err := a.policy.SaveRule(r.Context(), rule)
	return err
}

func (a *app) deleteRule(r *http.Request) error {
	return a.policy.DeleteRule(r.Context(), r.PostForm.Get("id"))
}

func (a *app) endOwnSession(w http.ResponseWriter, r *http.Request) error {
	user, _ := a.bridge.User(r)
	own, err := a.bridge.Sessions().List(r.Context(), user.ID)
	if err != nil {
		return err
	}
	if id := r.PostFormValue("id"); slices.ContainsFunc(own, func(s session.Session) bool { return s.ID == id }) {
		if _, err := a.bridge.Sessions().End(r.Context(), id); err != nil {
			return err
		}
	}
	http.Redirect(w, r, a.basePath+"/admin", http.StatusSeeOther)
	return nil
}
