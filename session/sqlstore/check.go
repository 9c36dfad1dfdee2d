package sqlstore

import (
	"context"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/internal/storecheck"
)

const maxSkew = 30 * time.Second

// Check implements [principal.Checker]. It examines the connection, the
// tables, the database's clock and how SQLite is set up, and tries every kind
// of call on records of its own.
func (s *Store) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	var (
		dialect sqldb.Dialect
		skew    time.Duration
	)
	err := s.db.Read(ctx, func(c sqldb.Conn) error {
		var millis int64
		before := s.now()
		err := c.QueryRow(ctx, s.queries[c.Dialect].now).Scan(&millis)
		// A slow answer is not skew.
		dialect, skew = c.Dialect, max(before.Sub(time.UnixMilli(millis)), time.UnixMilli(millis).Sub(s.now()))
		return err
	})
	report := storecheck.NewReport(setup)
	if err != nil {
		report.Error("check its address and credentials, that it is running, and Dialect if it is set",
			"the database does not answer: %v", err)
		return report.Findings
	}

	s.checkTables(ctx, report)
	if skew > maxSkew {
		report.Warn("run NTP on both",
			"the database's clock and this machine's differ by %s; records are unaffected, but tokens are checked by this machine's",
			skew.Round(time.Second))
	}
	if dialect == sqldb.SQLite {
		s.checkSQLite(ctx, report)
	}
	return report.Findings
}

// checkTables reports only the first problem, since each hides those after it.
func (s *Store) checkTables(ctx context.Context, report *storecheck.Report) {
	schema, tables := s.schema(), s.table+" and "+ownersTable(s.table)
	version, err := schema.Version(ctx, s.db)
	if err != nil {
		report.Error("grant the app's database user SELECT on ssobridge_versions", "the schema's version cannot be read: %v", err)
	} else if version < len(schema.Steps) {
		report.Error("call the store's Migrate at start-up, or apply what its Schema returns",
			"table %s is at version %d, and this release needs %d", s.table, version, len(schema.Steps))
	} else if _, err := s.List(ctx, "check"); err != nil {
		report.Error("grant the app's database user access to "+tables+"; if they were dropped, apply what the store's Schema returns",
			"the tables cannot be read: %v", err)
	} else if err := storecheck.TryCalls(ctx, s, ""); err != nil {
		report.Error("connect to the primary, and grant the app's database user SELECT, INSERT, UPDATE and DELETE on "+tables, "%v", err)
	} else if version > len(schema.Steps) {
		report.Warn("upgrade this instance", "table %s is at version %d, newer than this release's %d", s.table, version, len(schema.Steps))
	}
}

func (s *Store) checkSQLite(ctx context.Context, report *storecheck.Report) {
	report.WarnInProduction("use PostgreSQL, MySQL or Redis, unless every instance runs on this machine",
		"a SQLite file is not shared between machines: an instance on another machine sees none of its sessions or used codes")

	var mode string
	err := s.db.Read(ctx, func(c sqldb.Conn) error { return c.QueryRow(ctx, "PRAGMA journal_mode").Scan(&mode) })
	switch {
	case err != nil, mode == "wal":
	case mode == "memory":
		report.WarnInProduction("open a file",
			"the SQLite database is in memory: a restart signs everyone out, and each connection may have its own")
	default:
		report.WarnInProduction("run PRAGMA journal_mode = WAL once",
			"SQLite is not in WAL mode, so each write blocks every reader, the app's own included")
	}
}
