package resource_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

const (
	core       = "urn:ietf:params:scim:schemas:core:2.0:User"
	enterprise = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
	custom     = "urn:example:params:scim:schemas:extension:badge:2.0:User"
)

// object reads JSON in which ' stands for " and ` for \".
func object(t testing.TB, text string) resource.Object {
	t.Helper()
	o, err := resource.Decode([]byte(strings.NewReplacer("'", `"`, "`", `\"`, "CORE", core, "ENT", enterprise, "OWN", custom).Replace(text)))
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	return o
}

func encode(o resource.Object) string {
	data, _ := json.Marshal(o)
	return string(data)
}

func kindOf(err error) string {
	if e, ok := errors.AsType[*resource.Error](err); ok {
		return e.Kind
	}
	return fmt.Sprint(err)
}

func TestReplaceKeepsWhatWasSent(t *testing.T) {
	for _, c := range [][2]string{
		{`'USERNAME':'k','Name':{'GIVENNAME':'K'},'active':'False'`, `'name':{'givenName':'K'},'active':false`},
		{`'userName':'k','id':'x','meta':{'a':1},'groups':[{'value':'g'}],'schemas':['CORE'],'title':null`, ``},
		{`'userName':'k','Password':'p','CORE:password':'p','CORE':{'password':'p','title':'t'},'OWN':{'password':'p','pin':1}`, `'title':'t','OWN':{'pin':1}`},
		{`'userName':'k','OWN':{'big':9007199254740993,'tags':['a',['b']]},'_odd name':true`, `'OWN':{'big':9007199254740993,'tags':['a',['b']]},'_odd name':true`},
		{`'userName':'k','urn:okta:app:1.0:user:custom':{'a':'b'}`, `'urn:okta:app:1.0:user:custom':{'a':'b'}`},
		{`'userName':'k','ENT':{'employeeNumber':7,'manager':'m'},'roles':['r'],'emails':{'value':'e'}`,
			`'ENT':{'employeeNumber':'7','manager':{'value':'m'}},'roles':[{'value':'r'}],'emails':[{'value':'e'}]`},
		{`'userName':'k','roles':[],'name':{'middleName':''}`, `'roles':[],'name':{'middleName':''}`},
	} {
		want := object(t, "{"+c[1]+"}")
		want["userName"] = "k"
		if d, err := resource.User.Replace(object(t, "{"+c[0]+"}")); err != nil || encode(d.Attributes) != encode(want) {
			t.Errorf("%s\n gave %s, %v", c[0], encode(d.Attributes), err)
		}
	}
}

func patchUser(t testing.TB, before, operations string) (resource.Object, error) {
	o := object(t, "{"+before+"}")
	o["userName"] = "k"
	d, err := resource.User.Patch(o, object(t, "{'Operations':["+operations+"]}"))
	return d.Attributes, err
}

var patches = []struct{ name, before, operations, after string }{
	{"a string for a boolean", ``, `{'op':'Replace','path':'ACTIVE','value':'False'}`, `'active':false`},
	{"no path", `'name':{'givenName':'K','familyName':'L'}`,
		`{'OP':'replace','Value':{'id':'x','name.familyName':'M','ENT:department':'D','OWN:level':3}}`,
		`'name':{'givenName':'K','familyName':'M'},'ENT':{'department':'D'},'OWN':{'level':3}`},
	{"an object is merged", `'name':{'givenName':'K','middleName':'J'}`, `{'op':'replace','path':'name','value':{'familyName':'L','middleName':null}}`,
		`'name':{'givenName':'K','familyName':'L'}`},
	{"an entry that is not there yet", ``, "{'op':'Add','path':'emails[type eq `work`].value','value':'a'},{'op':'Replace','path':'addresses[type eq `other`].Formatted','value':'f'}",
		`'emails':[{'type':'work','value':'a'}],'addresses':[{'type':'other','formatted':'f'}]`},
	{"an entry that is", `'emails':[{'type':'Work','value':'a'},{'type':'home','value':'h'}]`, "{'op':'replace','path':'emails[type eq `work`].value','value':'b'}",
		`'emails':[{'type':'Work','value':'b'},{'type':'home','value':'h'}]`},
	{"an entry by the value that changes", `'emails':[{'type':'work','value':'a'}]`, "{'op':'replace','path':'emails[value eq `a`].value','value':'b'}",
		`'emails':[{'type':'work','value':'b'}]`},
	{"a quoted boolean in a path", ``, "{'op':'Add','path':'roles[primary eq `True`].value','value':'r'}", `'roles':[{'primary':true,'value':'r'}]`},
	{"a new primary", `'emails':[{'value':'a','primary':true}]`, `{'op':'add','path':'emails','value':[{'value':'b','primary':true}]}`,
		`'emails':[{'value':'a','primary':false},{'value':'b','primary':true}]`},
	{"another primary", `'emails':[{'value':'a','primary':true},{'value':'b'}]`, "{'op':'replace','path':'emails[value eq `b`].primary','value':true}",
		`'emails':[{'value':'a','primary':false},{'value':'b','primary':true}]`},
	{"a whole list", `'emails':[{'value':'a'}]`, `{'op':'replace','path':'emails','value':[{'value':'b'}]}`, `'emails':[{'value':'b'}]`},
	{"every entry", `'ims':[{'value':'a'},{'value':'b'}]`, `{'op':'add','path':'ims.type','value':'x'}`, `'ims':[{'value':'a','type':'x'},{'value':'b','type':'x'}]`},
	{"removing", `'title':'t','name':{'givenName':'K'},'ENT':{'division':'d'},'ims':[{'value':'a'}]`,
		`{'op':'remove','path':'title'},{'op':'remove','path':'name.givenName'},{'op':'remove','path':'ENT'},{'op':'remove','path':'ims'}`, ``},
	{"removing an entry", `'emails':[{'type':'work','value':'a'},{'type':'home','value':'h','display':'H'}]`,
		"{'op':'Remove','path':'emails[type eq `work`].value'},{'op':'remove','path':'emails[type eq `home`].display'}", `'emails':[{'type':'home','value':'h'}]`},
	{"removing listed entries", `'roles':[{'value':'a','type':'x'},{'value':'b'}]`, `{'op':'Remove','path':'roles','value':[{'value':'a'}]}`, `'roles':[{'value':'b'}]`},
	{"removing an address of one type", `'emails':[{'type':'work','value':'a'},{'type':'home','value':'a'}]`,
		`{'op':'remove','path':'emails','value':[{'type':'Home','value':'A'}]}`, `'emails':[{'type':'work','value':'a'}]`},
	{"removing what is not there", ``, "{'op':'remove','path':'emails[type eq `work`].display'},{'op':'remove','path':'OWN:x'}", ``},
	{"a manager", ``, `{'op':'Add','path':'ENT:manager','value':'m'}`, `'ENT':{'manager':{'value':'m'}}`},
	{"a manager in a list", ``, `{'op':'Add','path':'manager','value':[{'$ref':null,'value':'m'}]}`, `'ENT':{'manager':{'value':'m'}}`},
	{"an extension of the client's", `'OWN':{'Level':1,'a':2}`, `{'op':'replace','path':'OWN:level','value':2},{'op':'add','path':'OWN','value':{'b':3}}`, `'OWN':{'Level':2,'a':2,'b':3}`},
	{"a password", ``, `{'op':'replace','path':'password','value':'p'},{'op':'replace','value':{'password':'p'}},{'op':'add','path':'CORE:PASSWORD.x','value':'p'}`, ``},
}

func TestPatchAppliesOnceHoweverOftenItIsSent(t *testing.T) {
	for _, c := range patches {
		want := object(t, "{"+c.after+"}")
		want["userName"] = "k"
		for _, operations := range []string{c.operations, c.operations + "," + c.operations} {
			if got, err := patchUser(t, c.before, operations); err != nil || encode(got) != encode(want) {
				t.Errorf("%s: got %s, %v", c.name, encode(got), err)
			}
		}
	}
}

func TestPatchRefusals(t *testing.T) {
	numbered := func(n int, format string) string {
		all := make([]string, n)
		for i := range all {
			all[i] = fmt.Sprintf(format, i)
		}
		return strings.Join(all, ",")
	}
	for _, c := range [][2]string{
		{`{'op':'move','path':'title'}`, "invalidSyntax"},
		{`7`, "invalidSyntax"},
		{`{'op':'add','Op':'remove','path':'title','value':'t'}`, "invalidSyntax"},
		{`{'op':'replace','value':{'active':true,'Active':false}}`, "invalidSyntax"},
		{`{'op':'remove'}`, "noTarget"},
		{`{'op':'add','value':'x'}`, "noTarget"},
		{"{'op':'replace','path':'emails[value co `z`].type','value':'x'}", "noTarget"},
		{`{'op':'add','path':7,'value':{}}`, "invalidPath"},
		{`{'op':'add','path':'emails[','value':'x'}`, "invalidPath"},
		{`{'op':'add','path':'active.x','value':'x'}`, "invalidPath"},
		{"{'op':'add','path':'name[a eq `b`].c','value':'x'}", "invalidPath"},
		{`{'op':'replace','path':'id','value':'x'}`, "mutability"},
		{`{'op':'add','path':'groups','value':[{'value':'g'}]}`, "mutability"},
		{`{'op':'replace','path':'active'}`, "invalidValue"},
		{`{'op':'replace','path':'active','value':'no'}`, "invalidValue"},
		{`{'op':'replace','path':'active','value':0}`, "invalidValue"},
		{`{'op':'replace','path':'active','value':[false,true]}`, "invalidValue"},
		{`{'op':'replace','path':'name','value':'K'}`, "invalidValue"},
		{`{'op':'replace','path':'title','value':{'a':1}}`, "invalidValue"},
		{`{'op':'remove','path':'userName'}`, "invalidValue"},
		{`{'op':'add','path':'title','value':'` + strings.Repeat("x", 65<<10) + `'}`, "invalidValue"},
		{`{'op':'add','path':'x','value':` + strings.Repeat("[", 20) + strings.Repeat("]", 20) + `}`, "invalidValue"},
		{`{'op':'add','path':'ims','value':[` + numbered(257, "'%d'") + `]}`, "invalidValue"},
		{`{'op':'add','path':'ims','value':[` + numbered(200, "'%d'") + `]},{'op':'add','path':'ims.display','value':'` + strings.Repeat("x", 400) + `'}`, "invalidValue"},
		{`{'op':'add','value':{` + numbered(257, "'a%d':1") + `}}`, "invalidValue"},
		{numbered(257, "{'op':'add','path':'title','value':'%d'}"), "invalidValue"},
	} {
		if _, err := patchUser(t, ``, c[0]); kindOf(err) != c[1] {
			t.Errorf("%.100s: got %v (%s), want %s", c[0], err, kindOf(err), c[1])
		}
	}
}

func TestMemberOperationsAreSummedUp(t *testing.T) {
	type changes = map[string]bool
	for _, c := range []struct {
		operations string
		replace    bool
		changes    changes
		refusal    string
	}{
		{`{'op':'Add','path':'members','value':[{'$ref':null,'value':'a'}]},{'op':'Remove','path':'Members','value':[{'value':'b'}]}`, false, changes{"a": true, "b": false}, ""},
		{"{'op':'remove','path':'members[value eq `a` or value eq `b`]'},{'op':'add','value':{'members':{'value':'a'}}}", false, changes{"a": true, "b": false}, ""},
		{`{'op':'remove','path':'members','value':[]}`, false, changes{}, ""},
		{`{'op':'replace','value':{'id':'g','displayName':'h'}}`, false, changes{}, ""},
		{`{'op':'add','path':'members','value':[{'value':'a'}]},{'op':'remove','path':'members'}`, true, changes{}, ""},
		{`{'op':'replace','path':'members','value':[{'value':'a'}]}`, true, changes{"a": true}, ""},
		{operations: `{'op':'remove','path':'members','value':[{'display':'a'}]}`, refusal: "invalidValue"},
		{operations: "{'op':'remove','path':'members[value eq `a` and value ne `a`]'}", refusal: "invalidFilter"},
		{operations: "{'op':'remove','path':'members[value eq `a` or type eq `User`]'}", refusal: "invalidFilter"},
		{operations: `{'op':'remove','value':{'members':null}}`, refusal: "noTarget"},
		{operations: `{'op':'remove','path':'members','value':{'members':null}}`, refusal: "invalidValue"},
		{operations: `{'op':'add','path':'note','value':'` + strings.Repeat("x", 4<<10) + `'}`, refusal: "invalidValue"},
		{operations: "{'op':'remove','path':'members[value ne `a`]'}", refusal: "invalidFilter"},
		{operations: "{'op':'replace','path':'members[value eq `a`].value','value':'b'}", refusal: "mutability"},
	} {
		d, err := resource.Group.Patch(resource.Object{"displayName": "g"}, object(t, "{'Operations':["+c.operations+"]}"))
		if c.refusal != "" && kindOf(err) != c.refusal ||
			c.refusal == "" && (err != nil || d.Members.Replace != c.replace || !maps.Equal(d.Members.Changes, c.changes) || len(d.Attributes) != 1) {
			t.Errorf("%s: got %+v, %v", c.operations, d, err)
		}
	}
}

func TestDecodeTakesOneObjectAndQuotesNothing(t *testing.T) {
	for _, body := range []string{``, `null`, `[]`, `{} {}`, `{"password":hunter2}`, "{\"a\":\"\xff\"}"} {
		if _, err := resource.Decode([]byte(body)); kindOf(err) != "invalidSyntax" || strings.Contains(err.Error(), "'h") {
			t.Errorf("%q: %v", body, err)
		}
	}
}

// Whatever a patch leaves must be fit to store.
func FuzzPatch(f *testing.F) {
	for _, c := range patches {
		f.Add(encode(object(f, "{'Operations':["+c.operations+"]}")))
	}
	f.Fuzz(func(t *testing.T, text string) {
		body, err := resource.Decode([]byte(text))
		if err != nil {
			return
		}
		d, err := resource.User.Patch(object(t, `{'userName':'k','emails':[{'type':'work','value':'a'}],'OWN':{'a':[1]}}`), body)
		if err != nil {
			return
		}
		stored, err := resource.Decode([]byte(encode(d.Attributes)))
		if _, isBool := stored["active"].(bool); err != nil || stored["active"] != nil && !isBool || resource.Text(stored, "password") != "" || resource.Text(stored, "id") != "" {
			t.Fatalf("%s left %s, %v", text, encode(d.Attributes), err)
		}
	})
}
