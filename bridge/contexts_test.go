package bridge_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestRequestsShareNoHeaderAndPrintNoCredential(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	v := s.start()
	logIn(v, staff)
	handler := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, credential, _ := strings.Cut(r.Header.Get("Cookie"), ".session=")
		credential += strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		printed := fmt.Sprintf("%v %+v %#v", r.Context(), r.Context(), r.Context())
		if strings.Contains(printed, credential[:40]) || strings.Contains(printed, staff.Email) {
			t.Errorf("the context prints as %s", printed)
		}
		fmt.Fprint(w, w.Header()["Cache-Control"])
		clear(w.Header()["Cache-Control"])
	})
	s.mux.Handle("/print/required", s.Require(handler))
	s.mux.Handle("/print/optional", s.Optional(handler))
	s.mux.Handle("/print/both", s.Optional(s.Require(handler)))
	s.mux.Handle("/print/bearer", s.RequireBearer(handler))
	for range 2 {
		for path, want := range map[string]string{"required": "[no-store]", "optional": "[private, no-store]", "both": "[no-store]"} {
			wantEqual(t, path, v.Get("/print/"+path).Body, want)
		}
	}
	s.visitor().Bearer(fake.AccessToken(staff)).Get("/print/bearer").Want(t, 200, "")
}
