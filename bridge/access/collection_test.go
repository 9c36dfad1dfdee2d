package access_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"errors"
	"log/slog"
	"reflect"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/principal"
)

func leadsOf(c *access.Control) *access.Collection {
	return must(c.Collection(access.CollectionConfig{Name: "leads", Dialect: "postgres", Columns: map[string]access.Kind{
		"owner_id": access.Integer, "status": access.Text, "shared": access.Boolean, "team": access.UUID,
	}}))
}

func TestEquality(t *testing.T) {
	const team = "00010203-0405-0607-0809-0a0b0c0d0e0f"
	type id uint16
	for _, c := range []struct {
		column       string
		rule         any
		same, differ []any
	}{
		{"owner_id", access.CurrentUser,
			[]any{7, "7", 7.0, []byte("7"), json.Number("7"), id(7), new(7), sql.NullInt64{Int64: 7, Valid: true}},
			[]any{8, "07", "+7", "7 ", "7abc", "7.0", 7.5, nil, true, access.CurrentUser, []int{7}}},
		{"owner_id", json.Number("9007199254740993"), []any{int64(9007199254740993)}, []any{int64(9007199254740992), float64(9007199254740993)}},
		{"owner_id", 1, []any{"1"}, []any{true}},
		{"status", 7, []any{"7", 7}, []any{"07", "7abc"}},
		{"status", "active", []any{"active"}, []any{"Active", "active ", "áctive", "", nil}},
		{"status", "", []any{"", []byte{}}, []any{nil, " ", struct{}{}}},
		{"status", nil, []any{nil, (*string)(nil), sql.NullString{}, []byte(nil)}, []any{"", 0, false, struct{}{}}},
		{"shared", true, []any{true, 1, "1"}, []any{false, 0, 2, "true", nil}},
		{"shared", false, []any{false, 0}, []any{true, 2, "", nil}},
		{"team", team, []any{team, [16]byte{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15}}, []any{strings.ToUpper(team)}},
	} {
		leads := leadsOf(controlOf(rule("sales", access.Read, "leads", access.Row{c.column: c.rule})))
		rows := must(leads.Rows(t.Context(), userWith("sales"), access.Read))
		for i, v := range append(c.same, c.differ...) {
			if got := rows.Match(access.Row{c.column: v}); got != (i < len(c.same)) {
				t.Errorf("%s: %#v against %#v = %v", c.column, c.rule, v, got)
			}
		}
		if rows.Match(access.Row{}) {
			t.Errorf("%s: %#v matches a row without that column", c.column, c.rule)
		}
	}
}

func TestAnyRuleIsEnoughAndNeedsAllItsFields(t *testing.T) {
	leads := leadsOf(controlOf(
		rule("sales", access.Read, "leads", access.Row{"owner_id": access.CurrentUser, "status": nil}),
		rule("sales", access.Any, access.Any, access.Row{"shared": true}),
		rule("manager", access.Read, "leads", access.Row{})))
	rows := must(leads.Rows(t.Context(), userWith("sales"), access.Read))
	if want := []access.Row{{"owner_id": int64(7), "status": nil}, {"shared": true}}; rows.All() || !reflect.DeepEqual(rows.Rules(), want) {
		t.Errorf("All = %v, Rules = %v", rows.All(), rows.Rules())
	}
	if !rows.Match(access.Row{"shared": true}) || rows.Match(access.Row{"owner_id": 7, "status": "lost"}) {
		t.Error("Match is wrong")
	}
	where, args := rows.Where(2)
	if where != `("owner_id" = CAST($3 AS bigint) AND "status" IS NULL OR "shared" = $4)` || !reflect.DeepEqual(args, []any{int64(7), true}) {
		t.Errorf("Where = %s, %v", where, args)
	}
	if rows := must(leads.Rows(t.Context(), userWith("sales", "manager"), access.Read)); !rows.All() || rows.Rules() != nil {
		t.Error("a rule for every row did not outweigh the others")
	}
}

func TestAnIgnoredErrorSelectsNothing(t *testing.T) {
	leads := leadsOf(controlOf(rule("sales", access.Read, "leads", access.Row{"status": access.CurrentUser})))
	visitor := principal.User{Roles: []string{"sales"}}
	if where, _, err := leads.List(t.Context(), visitor, 0); where != "(1 = 0)" || !errors.Is(err, principal.ErrUnauthenticated) {
		t.Errorf("List = %s, %v", where, err)
	}
	if rows, _ := leads.Rows(t.Context(), visitor, access.Read); rows.Match(access.Row{"status": ""}) {
		t.Error("a visitor matched the current user")
	}
	if rows, err := leads.Rows(t.Context(), userWith("admin"), access.View); err == nil || rows.All() {
		t.Error("view was taken for an action on a collection")
	}
}

func TestARuleThatCannotApplyCoversNoRowsAndIsLoggedOnce(t *testing.T) {
	var log bytes.Buffer
	leads := leadsOf(must(access.New(access.Config{Logger: slog.New(slog.NewTextHandler(&log, nil)), Source: policyOf(
		rule("sales", access.Any, "leads", access.Row{"secret": "x", "owner_id": 7}),
		rule("sales", access.Any, "leads", access.Row{"owner_id": "7abc"}))})))
	if where, _, err := leads.List(t.Context(), userWith("sales"), 0); where != "(1 = 0)" || err != nil {
		t.Errorf("List = %s, %v", where, err)
	}
	if _, err := leads.Create(t.Context(), userWith("sales"), nil); !errors.Is(err, principal.ErrForbidden) {
		t.Errorf("Create = %v", err)
	}
	if text := log.String(); strings.Count(text, "\n") != 2 || !strings.Contains(text, "column=secret") ||
		!strings.Contains(text, "kind integer") {
		t.Errorf("log:\n%s", text)
	}
}

func TestCreateStampsTheRuleThatFits(t *testing.T) {
	leads := leadsOf(controlOf(
		rule("sales", access.Create, "leads", access.Row{"owner_id": access.CurrentUser, "status": "draft"}),
		rule("sales", access.Create, "leads", access.Row{"owner_id": access.CurrentUser, "status": "active"})))
	for _, c := range [][2]access.Row{
		{nil, {"owner_id": int64(7), "status": "draft"}},
		{{"status": "active", "name": "A"}, {"owner_id": int64(7), "status": "active", "name": "A"}},
		{{"owner_id": 8, "status": "won"}, {"owner_id": int64(7), "status": "draft"}},
	} {
		if got := must(leads.Create(t.Context(), userWith("sales"), c[0])); !reflect.DeepEqual(got, c[1]) || reflect.DeepEqual(got, c[0]) {
			t.Errorf("Create(%v) = %v", c[0], got)
		}
	}
}

func TestUpdate(t *testing.T) {
	leads := leadsOf(controlOf(
		rule("sales", access.Update, "leads", access.Row{"owner_id": access.CurrentUser, "status": "1"}),
		rule("sales", access.Update, "leads", access.Row{"owner_id": access.CurrentUser, "status": "2"})))
	stored := access.Row{"owner_id": 7, "status": "1"}
	for _, c := range []struct {
		changes, want access.Row
		code          principal.Code
	}{
		{access.Row{"name": "A"}, access.Row{"name": "A"}, ""},
		{access.Row{"status": 2.0, "owner_id": "7"}, access.Row{"status": "2", "owner_id": int64(7)}, ""},
		{access.Row{"owner_id": 8}, nil, principal.ErrForbidden},
		{access.Row{"owner_id": nil}, nil, principal.ErrForbidden},
		{access.Row{"status": true}, nil, principal.ErrForbidden},
		{access.Row{"OWNER_ID": 8}, nil, principal.ErrInvalidRequest},
		{access.Row{"OwnerID": 8}, nil, principal.ErrInvalidRequest},
		{access.Row{"leads.owner_id": 8}, nil, principal.ErrInvalidRequest},
		{access.Row{"`owner_id` ": 8}, nil, principal.ErrInvalidRequest},
	} {
		got, err := leads.Update(t.Context(), userWith("sales"), stored, c.changes)
		if !reflect.DeepEqual(got, c.want) || principal.CodeOf(err) != c.code {
			t.Errorf("Update(%v) = %v, %v", c.changes, got, err)
		}
	}
	if _, err := leads.Update(t.Context(), userWith("sales"), access.Row{"owner_id": 8, "status": "1"},
		stored); !errors.Is(err, principal.ErrNotFound) {
		t.Errorf("taking over another's row: %v", err)
	}
	if _, err := leads.Update(t.Context(), userWith("admin"), nil, stored); !errors.Is(err, principal.ErrNotFound) {
		t.Errorf("a missing row: %v", err)
	}
}
