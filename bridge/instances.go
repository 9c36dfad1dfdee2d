package bridge

import (
	"cmp"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/web"

	"github.com/ssobridge/ssobridge/internal/setting"
)

const defaultName = "web"

// Instances are several bridges in one app, such as one for staff and one for
// customers. Each has its own cookie, routes and records, so a browser can be
// signed in to several, and one's session, pending login or token is worthless
// to another.
type Instances struct{ byName map[string]*SessionBridge }

// NewInstances makes a bridge of each named config. Whatever a config leaves
// zero it takes from base, field by field.
//
// An instance that sets no Routes.Prefix or Routes.LoginPage gets the base's
// under its own name: "staff" has /staff/auth and /staff/login. The one named
// "web" gets them as they are.
func NewInstances(base Config, named map[string]Config) (*Instances, error) {
	problems := &setting.Problems{Package: "bridge"}
	all := &Instances{byName: map[string]*SessionBridge{}}
	mountedBy := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(named)) {
		cfg := named[name]
		cfg.Name = name
		if !setting.ValidName(name) {
			problems.Addf(fmt.Sprintf("the instance name %q", name), setting.NameRule)
			continue
		}
		if name != defaultName {
			cfg.Routes.Prefix = cmp.Or(cfg.Routes.Prefix, "/"+name+cmp.Or(base.Routes.Prefix, web.DefaultPrefix))
			cfg.Routes.LoginPage = cmp.Or(cfg.Routes.LoginPage, "/"+name+cmp.Or(base.Routes.LoginPage, web.DefaultLoginPage))
		}
		inherit(reflect.ValueOf(&cfg).Elem(), reflect.ValueOf(base))
		b, err := New(cfg)
		if err != nil {
			problems.Join(fmt.Errorf("instance %s: %w", name, err))
			continue
		}
		for _, route := range b.site.Routes {
			pattern := route.Method + " " + route.Path
			if other, taken := mountedBy[pattern]; taken {
				problems.Addf("Routes", "of %s and %s both have %s", other, name, pattern)
			}
			mountedBy[pattern] = name
		}
		all.byName[name] = b
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return all, nil
}

// Names returns the instances' names, sorted.
func (s *Instances) Names() []string { return slices.Sorted(maps.Keys(s.byName)) }

// Get returns the instance with a name, or nil.
func (s *Instances) Get(name string) *SessionBridge { return s.byName[name] }

// Mount adds every instance's routes to a router.
func (s *Instances) Mount(router Router) {
	for _, name := range s.Names() {
		s.byName[name].Mount(router)
	}
}

// inherit fills the zero fields of a config from base. It uses reflection so
// that a field added later cannot be forgotten here.
func inherit(config, base reflect.Value) {
	for i := range config.NumField() {
		switch field := config.Field(i); {
		case field.Kind() == reflect.Struct:
			inherit(field, base.Field(i))
		case field.IsZero():
			field.Set(base.Field(i))
		}
	}
}
