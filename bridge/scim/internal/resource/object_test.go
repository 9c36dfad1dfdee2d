package resource

import (
	"reflect"
	"strings"
	"testing"
)

func TestALargeBodyIsDecodedAsASmallOneIs(t *testing.T) {
	padding := strings.Repeat(`"pad":"`+strings.Repeat("x", 1000)+`",`, 1100)
	for _, rest := range []string{
		`"a":[],"b":{},"c":[1,2.50,12345678901234567890,true,null,"\u00e9",{"":[{"d":"}"}]}],"a":0}`,
		`"a":` + strings.Repeat(`[{"b":`, 20) + "1e3" + strings.Repeat("}]", 20) + "}",
		`"a":[1,]}`, `"a":[1 2]}`, `"a":[1}}`, `"a":{"b"}}`, `"a":{1:2}}`, `"a":]}`, `"a":1,}`, `"a":[1`, `"a":1`, `"a":1}{}`, `"a":1}]`,
	} {
		want, wantErr := Decode([]byte("{" + padding[:1009] + rest))
		got, err := Decode([]byte("{" + padding + rest))
		if !reflect.DeepEqual(got, want) || (err == nil) != (wantErr == nil) {
			t.Errorf("%s: got %.60v, %v; want %.60v, %v", rest, got, err, want, wantErr)
		}
	}
	if _, err := Decode([]byte(`{"a":"` + strings.Repeat("x", 3*maxWhole) + `"}`)); err == nil {
		t.Error("a value of 3 MiB was decoded")
	}
}
