// Package printed reads the Go source that sqldir prints for a host to paste, so that tests can use it.
package printed

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/types"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

var constants = map[string]any{
	"true": true, "sqldir.Absent": sqldir.Absent,
	"time.Hour": time.Hour, "time.Minute": time.Minute, "time.Nanosecond": time.Nanosecond,
	"resolver.UnverifiedReclaim": resolver.UnverifiedReclaim, "resolver.UnverifiedRefuse": resolver.UnverifiedRefuse,
}

// Config returns the config among Check's findings.
func Config(t testing.TB, findings []principal.Finding) (cfg sqldir.Config) {
	t.Helper()
	for _, f := range findings {
		if i := strings.Index(f.Message, "sqldir.Config{"); i >= 0 {
			Paste(t, &cfg, f.Message[i:])
			return cfg
		}
	}
	t.Fatalf("there is no config in:\n%v", principal.Findings(findings))
	return cfg
}

// Paste sets the fields that a struct's literal has, and leaves the others.
func Paste(t testing.TB, into any, literal string) {
	t.Helper()
	expr, err := parser.ParseExpr(literal)
	if err != nil {
		t.Fatalf("%v in %s", err, literal)
	}
	set(t, reflect.ValueOf(into).Elem(), expr)
}

func set(t testing.TB, v reflect.Value, expr ast.Expr) {
	switch e := expr.(type) {
	case *ast.BasicLit:
		text, err := strconv.Unquote(e.Value)
		if err != nil {
			t.Fatal(err)
		}
		v.SetString(text)
	case *ast.BinaryExpr:
		n, _ := strconv.ParseInt(types.ExprString(e.X), 10, 64)
		set(t, v, e.Y)
		v.SetInt(n * v.Int())
	case *ast.CompositeLit:
		if e.Type != nil && types.ExprString(e.Type) != fmt.Sprint(v.Type()) {
			t.Fatalf("%s is given for a %v", types.ExprString(e.Type), v.Type())
		}
		if v.Kind() != reflect.Struct {
			v.SetZero()
		}
		for _, element := range e.Elts {
			add(t, v, element)
		}
	default:
		v.Set(reflect.ValueOf(constants[types.ExprString(e)]))
	}
}

func add(t testing.TB, v reflect.Value, element ast.Expr) {
	pair, keyed := element.(*ast.KeyValueExpr)
	switch {
	case !keyed:
		v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		set(t, v.Index(v.Len()-1), element)
	case v.Kind() == reflect.Struct:
		set(t, v.FieldByName(types.ExprString(pair.Key)), pair.Value)
	default:
		if v.IsNil() {
			v.Set(reflect.MakeMap(v.Type()))
		}
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		set(t, key, pair.Key)
		set(t, value, pair.Value)
		v.SetMapIndex(key, value)
	}
}
