package sqldb

import (
	"errors"
	"reflect"
	"slices"
	"strings"
)

// IsUniqueViolation reports whether err is a clash on a primary or unique key.
// On PostgreSQL such an error also spoils the transaction around it.
func IsUniqueViolation(err error) bool {
	return matches(err, []string{"23505"}, []uint64{1062, 1586}, "UNIQUE constraint failed")
}

// IsRetryable reports whether err undid the work because of another
// transaction: a deadlock, a serialization failure or a busy SQLite file.
func IsRetryable(err error) bool {
	return matches(err, []string{"40001", "40P01"}, []uint64{1213, 1020},
		"database is locked", "database table is locked", "database schema is locked")
}

// IsLockTimeout reports whether err says that a statement gave up waiting for a lock.
func IsLockTimeout(err error) bool { return matches(err, []string{"55P03"}, []uint64{1205}) }

// IsMissingTable reports whether err says that a table does not exist.
func IsMissingTable(err error) bool {
	return matches(err, []string{"42P01", "3F000"}, []uint64{1146}, "no such table")
}

// IsDenied reports whether err says that the account, or a read-only database,
// may not run the statement.
func IsDenied(err error) bool {
	return matches(err, []string{"42501", "25006"}, []uint64{1044, 1142, 1143, 1227, 1290, 1792}, "readonly database")
}

// matches knows an error by its PostgreSQL state, its MySQL number or, having
// neither, by SQLite's words, which all of its drivers repeat.
func matches(err error, states []string, numbers []uint64, phrases ...string) bool {
	if err == nil {
		return false
	}
	var postgres interface{ SQLState() string }
	if errors.As(err, &postgres) {
		return slices.Contains(states, postgres.SQLState())
	}
	if number, ok := mysqlNumber(err); ok {
		return slices.Contains(numbers, number)
	}
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(err.Error(), phrase) })
}

// mysqlNumber reads the Number field of a MySQLError, which has no method for it.
func mysqlNumber(err error) (uint64, bool) {
	if v := reflect.Indirect(reflect.ValueOf(err)); v.Kind() == reflect.Struct && v.Type().Name() == "MySQLError" {
		if number := v.FieldByName("Number"); number.CanUint() {
			return number.Uint(), true
		}
	}
	causes := []error{errors.Unwrap(err)}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		causes = joined.Unwrap()
	}
	for _, cause := range causes {
		if cause == nil {
			continue
		}
		if number, ok := mysqlNumber(cause); ok {
			return number, true
		}
	}
	return 0, false
}
