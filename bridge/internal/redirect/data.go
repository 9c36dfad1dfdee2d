package redirect

import (
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cookie"
)

// Some logins pass by the login page and begin anew from there, and a ticket has no pending login. The
// host's Data then waits in a cookie. In a URL, someone could hand the value of their login to another person.

const dataCookie = "data"

type keptData struct {
	Choice string `json:"c"`
	Data   []byte `json:"d"`
}

// KeepData keeps a login's Data for this browser's next login with the same choice.
func (f *Flow) KeepData(w http.ResponseWriter, pending Pending) error {
	if pending.Data == "" {
		return nil
	}
	life := f.Logins.Policy.Pending
	packed, err := web.Pack(f.site, dataCookie, keptData{pending.Choice, []byte(pending.Data)}, life)
	if err == nil {
		f.site.Jar.Set(w, f.site.Jar.Name(dataCookie), packed, life)
	}
	return err
}

// TakeData returns what KeepData kept for a choice, or "".
func (f *Flow) TakeData(w http.ResponseWriter, r *http.Request, choice string) string {
	name := f.site.Jar.Name(dataCookie)
	kept := web.Unpack[keptData](f.site, dataCookie, cookie.Value(r, name))
	if kept.Data == nil || kept.Choice != choice {
		return ""
	}
	f.site.Jar.Clear(w, r, name)
	return string(kept.Data)
}
