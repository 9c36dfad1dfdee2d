package resource_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

const kim = `{'id':'u1','schemas':['CORE'],'userName':'Ren\u00e9\\Kim` + "`" + `','externalId':'Ab','active':true,'title':'','name':{'givenName':'Kim','familyName':'Lee'},
	'emails':[{'type':'work','value':'kim@acme.test'},{'type':'home','value':'kim@home.test'}],
	'ENT':{'manager':{'value':'m1'}},'OWN':{'level':3},'meta':{'created':'2026-01-02T03:04:05.000Z','lastModified':'2026-01-02T03:04:05.000Z'}}`

var filters = map[string]bool{
	`USERNAME Eq "REN\u00c9\\kim\""`:                         true,
	`userName eq "ren\u00e9\\kim\""`:                         true,
	core + `:userName sw "rené"`:                             true,
	`externalId eq "Ab"`:                                     true,
	`externalId eq "ab"`:                                     false,
	`emails[type eq "work"].value eq "KIM@acme.test"`:        true,
	`emails[type eq "work"].value eq "kim@home.test"`:        false,
	`emails[type eq "home" and value ew ".test"]`:            true,
	`emails co "@home" and not (name.givenName eq "Lee")`:    true,
	`emails.value ne "kim@acme.test"`:                        false,
	`active eq false or (title pr or nickName ne null)`:      false,
	`active eq "True" and nickName eq null and name pr`:      true,
	`id eq "u1" and manager eq "m1"`:                         true,
	enterprise + `:manager.value eq "m2"`:                    false,
	custom + `:level ge 3 and ` + custom + `:level lt 10`:    true,
	custom + `:level eq "3"`:                                 false,
	`meta.lastModified gt "2026-01-02T04:04:04+01:00"`:       true,
	`meta.lastModified le "2026-01-02T03:04:04Z"`:            false,
	`userName eq "x].value eq \"0\"" or name.familyName pr `: true,

	`emails[(type eq "work") and (value co "acme")]`:                                                        true,
	`emails[(type eq "work") and (value co "home")]`:                                                        false,
	`emails[ type eq "x" or type eq "y" or not (value co "home" or type eq "z") ]`:                          true,
	`emails[type eq "work" or type eq "x"].value eq "kim@home.test"`:                                        false,
	`emails[type eq "work"] eq "kim@acme.test" and (emails[type eq "home"].value pr)`:                       true,
	`emails[type eq "work"] eq "kim@home.test"`:                                                             false,
	`emails[value eq "a]b[c"] or title eq " eq x"`:                                                          false,
	`externalId eq Ab and (emails[type eq work].value eq kim@acme.test)`:                                    true,
	`externalId eq 'Ab' and name.givenName ne 'Kim Lee' and name.givenName ne O'Kim`:                        true,
	`externalId eq 007 or externalId eq 12e4-5`:                                                             false,
	`active eq TRUE and not (title pr or co eq "US" or le pr)`:                                              true,
	`meta.lastModified ge 2026-01-02T03:04:05Z`:                                                             true,
	`meta.lastModified ge "2026-01-02T03:04:05.0001Z"`:                                                      false,
	`meta.lastModified lt "2026-01-02T03:04:05.0001Z" and meta.lastModified gt "2026-01-02T03:04:04.9999Z"`: true,
	`meta.lastModified eq "2026-01-02T03:04:05.0001Z" or meta.lastModified lt "2026-01-02T03:04:05Z"`:       false,
	`meta.lastModified gt "2026-01-02T03:04:05Z"`:                                                           false,
}

func TestFilters(t *testing.T) {
	for text, want := range filters {
		if f, err := resource.User.ParseFilter(text); err != nil || f.Matches(object(t, kim)) != want {
			t.Errorf("%s: want %t, and got the other or %v", text, want, err)
		}
	}
}

func TestFiltersThatAreRefused(t *testing.T) {
	for _, text := range []string{
		``, `userName`, `userName eq kim lee`, `userName eq "a`, `userName eq "\x"`, `userName is "a"`, `active gt true`, `active eq "maybe"`,
		`name eq "a"`, `title co null`, `meta.created gt "today"`, `groups.value eq "g"`, `userName eq "` + strings.Repeat("a", 2048) + `"`,
		strings.Repeat("(", 2000), `userName eq 'a`, `emails[]`, `emails[a[b eq "0"]]`, `emails[type eq "a"`, `emails[type eq "a"] x`,
	} {
		if _, err := resource.User.ParseFilter(text); kindOf(err) != "invalidFilter" {
			t.Errorf("%.60s: %v", text, err)
		}
	}
	if _, err := resource.Group.ParseFilter(`members pr`); kindOf(err) != "invalidFilter" {
		t.Errorf("a filter that needs every member: %v", err)
	}
}

// An index may stand in for a filter only where it finds every match.
func FuzzFilterLookups(f *testing.F) {
	for text := range filters {
		f.Add(text)
	}
	f.Add(`externalId eq "x" or active eq true`)
	f.Add(`not (externalId eq "x")`)
	f.Add(`emails[value eq "x" or type eq "work"]`)
	f.Fuzz(func(t *testing.T, text string) {
		filter, err := resource.User.ParseFilter(text)
		if err != nil || filter.Lookups == nil {
			return
		}
		user, at := object(t, kim), time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC).UnixMilli()
		found := slices.ContainsFunc(filter.Lookups, func(l resource.Lookup) bool {
			if l.Attribute == "" {
				return max(l.Created.From, l.Modified.From) <= at && at <= min(l.Created.To, l.Modified.To)
			}
			return slices.ContainsFunc(resource.Texts(user, strings.Split(l.Attribute, ".")...), func(has string) bool {
				return resource.Fold(has) == resource.Fold(l.Value)
			})
		})
		if matches := filter.Matches(user); matches && !found || filter.Exact && found && !matches {
			t.Errorf("%s: it matches is %t, and %+v find it is %t", text, matches, filter.Lookups, found)
		}
	})
}

func TestSelection(t *testing.T) {
	const user = `{'id':'u','schemas':[],'title':'t','name':{'givenName':'K','familyName':'L'},'emails':[{'type':'work','value':'a'},{'value':'b'}],'OWN':{'a':1,'b':2}}`
	for _, c := range []struct {
		attributes, excluded, want string
		groups                     bool
	}{
		{"TITLE, name.givenName,emails.type", "", `'title':'t','name':{'givenName':'K'},'emails':[{'type':'work'}]`, false},
		{custom + ",groups.value,title.x", "", `'OWN':{'a':1,'b':2}`, true},
		{"", "id,name,emails.value,groups," + custom + ":a", `'title':'t','emails':[{'type':'work'}],'OWN':{'b':2}`, false},
		{"", "groups.display,title,name,emails," + custom, `'id':'u'`, true},
	} {
		s, err := resource.User.Select(c.attributes, c.excluded)
		o := object(t, user)
		s.Apply(o)
		if err != nil || s.Has("groups") != c.groups || encode(o) != encode(object(t, `{'id':'u','schemas':[],`+c.want+`}`)) {
			t.Errorf("%+v: got %s, %v", c, encode(o), err)
		}
	}
	for _, c := range [][2]string{{"title", "name"}, {"a..b", ""}} {
		if _, err := resource.User.Select(c[0], c[1]); kindOf(err) != "invalidValue" {
			t.Errorf("%q: %v", c, err)
		}
	}
}
