package main

import (
	"context"
	"database/sql"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/connection"
)

// The users table has no role column: a role belongs to a membership.
const schema = `
CREATE TABLE IF NOT EXISTS users (id INTEGER PRIMARY KEY AUTOINCREMENT, email TEXT UNIQUE, name TEXT);
CREATE TABLE IF NOT EXISTS organisations (id TEXT PRIMARY KEY, seats_bought INTEGER NOT NULL DEFAULT 10);
CREATE TABLE IF NOT EXISTS memberships (
  organisation_id TEXT NOT NULL REFERENCES organisations,
  user_id INTEGER NOT NULL REFERENCES users,
  role TEXT NOT NULL,
  PRIMARY KEY (organisation_id, user_id)
)`

type organisations struct{ db *sql.DB }

// organisation has a seat in use for each membership.
type organisation struct {
	ID                      string
	SeatsInUse, SeatsBought int
}

type membership struct{ Email, Role string }

func (o organisations) add(ctx context.Context, id string) error {
	_, err := o.db.ExecContext(ctx, "INSERT INTO organisations (id) VALUES (?)", id)
	return err
}

// saveMember hears of every change that a login or a directory makes. It may hear
// of one twice, so it stores the state and counts nothing.
func (o organisations) saveMember(ctx context.Context, m connection.Member) error {
	if !m.Active {
		_, err := o.db.ExecContext(ctx, "DELETE FROM memberships WHERE organisation_id = ? AND user_id = ?", m.Tenant, m.UserID)
		return err
	}
	role := "guest"
	for _, higher := range []string{"member", "manager"} {
		if slices.Contains(m.Roles, higher) {
			role = higher
		}
	}
	_, err := o.db.ExecContext(ctx, `INSERT INTO memberships (organisation_id, user_id, role) VALUES (?, ?, ?)
		ON CONFLICT DO UPDATE SET role = excluded.role`, m.Tenant, m.UserID, role)
	return err
}

const selectOrganisations = "SELECT id, (SELECT COUNT(*) FROM memberships WHERE organisation_id = id), seats_bought FROM organisations"

func (o organisations) get(ctx context.Context, id string) (org organisation, err error) {
	err = o.db.QueryRowContext(ctx, selectOrganisations+" WHERE id = ?", id).Scan(&org.ID, &org.SeatsInUse, &org.SeatsBought)
	return org, err
}

func (o organisations) all(ctx context.Context) (all []organisation, err error) {
	rows, err := o.db.QueryContext(ctx, selectOrganisations+" ORDER BY id")
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var org organisation
		if err := rows.Scan(&org.ID, &org.SeatsInUse, &org.SeatsBought); err != nil {
			return nil, err
		}
		all = append(all, org)
	}
	return all, rows.Err()
}

func (o organisations) roleOf(ctx context.Context, id, userID string) (role string, err error) {
	err = o.db.QueryRowContext(ctx, "SELECT role FROM memberships WHERE organisation_id = ? AND user_id = ?", id, userID).Scan(&role)
	return role, err
}

func (o organisations) members(ctx context.Context, id string) (all []membership, err error) {
	rows, err := o.db.QueryContext(ctx,
		"SELECT email, role FROM memberships JOIN users ON id = user_id WHERE organisation_id = ? ORDER BY email", id)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var m membership
		if err := rows.Scan(&m.Email, &m.Role); err != nil {
			return nil, err
		}
		all = append(all, m)
	}
	return all, rows.Err()
}
