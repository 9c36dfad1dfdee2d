package resource_test

import (
	"testing"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

func TestAddress(t *testing.T) {
	for emails, want := range map[string]string{
		`{'type':'work','value':'w'},{'primary':true,'value':'p'}`:   "p",
		`{'type':'home','value':'h'},{'type':'Work','value':' w'}`:   "w",
		`{'type':'home','value':'h'},{'primary':true,'value':''}`:    "h",
		`{'value':'h'},{'value':'i'}`:                                "name",
		`{'type':'work','value':'w'},{'type':'work','value':'W'}`:    "w",
		`{'type':'work','value':'w'},{'type':'work','value':'x'}`:    "",
		`{'primary':true,'value':'p'},{'primary':true,'value':'q'} `: "",
	} {
		if got, err := resource.Address(object(t, `{'userName':'name','emails':[`+emails+`]}`)); got != want || (err != nil) != (want == "") {
			t.Errorf("%s: got %q, %v", emails, got, err)
		}
	}
}

func TestNewNameFollowsTheFormThatChanged(t *testing.T) {
	const before = `{'displayName':'Dr Lee','name':{'givenName':'Kim','familyName':'Lee','formatted':'Lee, Kim'}}`
	for after, want := range map[string]string{
		before: "",
		`{}`:   "",
		`{'displayName':'Dr Park','name':{'givenName':'Kim','familyName':'Park'}}`:                       "Dr Park",
		`{'displayName':'Dr Lee','name':{'givenName':'Kim','familyName':'Park','formatted':'Lee, Kim'}}`: "Kim Park",
		`{'name':{'givenName':'Kim','familyName':'Lee'}}`:                                                "Kim Lee",
	} {
		if got := resource.NewName(object(t, before), object(t, after)); got != want {
			t.Errorf("%s: got %q, want %q", after, got, want)
		}
	}
}
