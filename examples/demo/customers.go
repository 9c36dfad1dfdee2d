package main

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// The pages on which the app's own admin adds a customer, and looks after it.

// customerPage is one connection.
type customerPage struct {
	connection.Connection
	// SetupLink is set for a while after this browser has made one.
	SetupLink string
	People    []person
	Log       []connection.LogEntry
	// Fakes is nil unless the demo is on its samples.
	Fakes *customerFakesView
}

type person struct {
	connection.Member
	Email string
}

// refusedForm lets a page show a form again as it was typed, with what was wrong.
type refusedForm struct {
	Name, Problem string
	url.Values
}

// refusedAs returns the form of a request, if err is a mistake in it, and else nil.
func refusedAs(name string, r *http.Request, err error) *refusedForm {
	e, ok := errors.AsType[*principal.Error](err)
	if ok && (e.Code == principal.ErrInvalidRequest || e.Code == principal.ErrIdentityConflict) {
		return &refusedForm{Name: name, Problem: e.Message, Values: r.PostForm}
	}
	return nil
}

func (a *app) customerPath(id string) string {
	return a.basePath + "/manage/connections/" + url.PathEscape(id)
}

// addCustomer leaves the domain for the customer's admin to verify.
func (p pages) addCustomer(w http.ResponseWriter, r *http.Request) error {
	field := func(name string) string { return strings.TrimSpace(r.PostFormValue(name)) }
	c := connection.Connection{
		ID: field("id"), Label: field("label"), Tenant: field("id"),
		PendingDomains: strings.Fields(field("domain")), Required: field("required") != "",
	}
	if group, role := field("group"), field("role"); group != "" || role != "" {
		c.Roles = map[string]string{group: role}
	}
	err := p.app.connections.Create(r.Context(), c)
	if refused := refusedAs("customer", r, err); refused != nil {
		return p.showManage(w, r, refused)
	} else if err != nil {
		return err
	}
	return p.app.makeSetupLink(w, r, c.ID)
}

func (a *app) newSetupLink(w http.ResponseWriter, r *http.Request) error {
	return a.makeSetupLink(w, r, r.PathValue("id"))
}

// Only a link's hash is stored, so a cookie carries it to the page that shows it. Reloading that page then makes no other.
const (
	linkCookie     = "demo.setup-link"
	linkCookieLife = 15 * time.Minute
)

func (a *app) makeSetupLink(w http.ResponseWriter, r *http.Request, id string) error {
	link, err := a.connections.NewSetupLink(r.Context(), id, 0)
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure wherever the app has HTTPS
		Name: linkCookie, Value: string(link), Path: a.customerPath(id), MaxAge: int(linkCookieLife.Seconds()),
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: strings.HasPrefix(a.baseURL, "https:"),
	})
	http.Redirect(w, r, a.customerPath(id), http.StatusSeeOther) //nolint:gosec // our own path
	return nil
}

func (p pages) customer(w http.ResponseWriter, r *http.Request) error {
	return p.showCustomer(w, r, nil)
}

func (p pages) showCustomer(w http.ResponseWriter, r *http.Request, refused *refusedForm) (err error) {
	a, ctx := p.app, r.Context()
	var c customerPage
	if c.Connection, err = a.connections.Get(ctx, r.PathValue("id")); err != nil {
		return err
	}
	if kept, err := r.Cookie(linkCookie); err == nil && strings.HasPrefix(kept.Value, a.baseURL+"/") {
		c.SetupLink = kept.Value
	}
	if c.People, err = a.peopleOf(ctx, c.ID); err != nil {
		return err
	}
	if c.Log, err = a.connections.Log(ctx, c.ID); err != nil {
		return err
	}
	if a.customerFakes != nil {
		c.Fakes = a.customerFakes.view(c.Connection)
	}
	w.Header().Set("Cache-Control", "no-store")
	return p.show(w, r, "customer", page{Customer: c, SCIMURL: a.scim.URL(), Refused: refused})
}

// peopleOf returns the first 100 of a connection's users.
func (a *app) peopleOf(ctx context.Context, id string) ([]person, error) {
	members, err := a.connections.Members(ctx, id, connection.ListOptions{})
	if err != nil {
		return nil, err
	}
	people := make([]person, len(members))
	for i, m := range members {
		rows, err := a.users.Find(ctx, resolver.Query{ID: m.UserID})
		if err != nil {
			return nil, err
		}
		if people[i] = (person{m, "A deleted user"}); len(rows) > 0 {
			people[i].Email = rows[0].User.Email
		}
	}
	return people, nil
}

// markDeactivated notes the users whom a customer's directory has shut out. Their own rows do not say so.
func (a *app) markDeactivated(ctx context.Context, users []userRow, connections []connection.Connection) error {
	by := map[string]string{}
	for _, c := range connections {
		members, err := a.connections.Members(ctx, c.ID, connection.ListOptions{Limit: 1000})
		if err != nil {
			return err
		}
		for _, m := range members {
			if !m.Active {
				by[m.UserID] = cmp.Or(c.Label, c.ID)
			}
		}
	}
	for i := range users {
		users[i].DeactivatedBy = by[users[i].ID]
	}
	return nil
}

// customerForm runs one of the forms of a customer's page, and goes back to it.
func (p pages) customerForm(name string, change func(*http.Request, connection.Connection) error) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		c, err := p.app.connections.Get(r.Context(), r.PathValue("id"))
		if err == nil {
			err = change(r, c)
		}
		if refused := refusedAs(name, r, err); refused != nil {
			return p.showCustomer(w, r, refused)
		} else if err != nil {
			return err
		}
		http.Redirect(w, r, p.app.customerPath(c.ID)+"#"+name, http.StatusSeeOther)
		return nil
	}
}
