package connection

import (
	"errors"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

var (
	errNoLink = refusal(principal.ErrForbidden,
		"This page was opened without its set-up link, or with only a part of it. Open the whole link that you were sent.")
	errLinkEnded = refusal(principal.ErrForbidden,
		"This set-up link has expired or was replaced. Please ask for a new one.")
	errOtherBrowser = refusal(principal.ErrForbidden,
		"This set-up link has been used in another browser, and now opens only there. If that was not you, tell this app's support at once. They can send a new link.")
)

// visit is one request by the holder of a set-up link.
type visit struct {
	*Registry
	b *attachment
	w http.ResponseWriter
	r *http.Request

	// id is the connection's, as the request gives it.
	id    string
	token string
	// browser is a digest of the cookie that tells this browser from any other that has the link.
	browser string
	rec     *record
	// notice and scimToken are for this reply alone.
	notice    notice
	scimToken string
}

// open finds the link in the URL or, after the first request, in a cookie. Each
// connection has its own, so that opening a second link cannot redirect what is
// typed into the page of the first. With an error, the visit can only fail.
func (g *Registry) open(w http.ResponseWriter, r *http.Request) (*visit, error) {
	b, query := g.attached.Load(), r.URL.Query()
	v := &visit{Registry: g, b: b, w: w, r: r, id: query.Get("connection"), token: query.Get("token")}
	jar := cookie.NewJar(b.Name, b.BaseURL) // not the site's, which may be sent from other sites
	arriving := v.token != ""
	if arriving {
		v.id = tokenID(linkPrefix, v.token)
	} else {
		v.token = cookie.Value(r, jar.Name("setup."+v.id))
	}
	if v.id == "" || v.token == "" {
		return v, errNoLink
	}
	browserCookie := jar.Name("setup." + v.id + ".browser")
	secret := cookie.Value(r, browserCookie)
	known := len(secret) == random.TokenLength
	if !known {
		secret = random.Token()
	}
	v.browser = random.Digest(secret)

	rec, err := g.live(r.Context(), v.id, true)
	if errors.Is(err, errNotFound) {
		err = errLinkEnded
	} else if err == nil {
		err = v.checkLink(rec)
	}
	if err != nil {
		return v, err
	}
	if arriving {
		jar.Set(w, jar.Name("setup."+v.id), v.token, 0)
	}
	if arriving || !known { // it lasts as long as the link, so that closing the browser shuts no one out
		jar.Set(w, browserCookie, secret, time.Unix(rec.Link.Expires, 0).Sub(b.Now())+time.Minute)
	}
	v.rec = rec
	return v, nil
}

func (v *visit) checkLink(r *record) error {
	switch {
	case !r.Link.matches(v.token) || v.b.Now().Unix() >= r.Link.Expires:
		return errLinkEnded
	case r.Link.Browser != "" && r.Link.Browser != v.browser:
		return errOtherBrowser
	}
	return nil
}

// change stores a change to the connection. If that is on afterwards, the link belongs to this browser from then on.
func (v *visit) change(edit func(*record) error) error {
	return v.remember(func(r *record) error {
		err := edit(r)
		if r.Enabled {
			r.Link.Browser = v.browser
		}
		return err
	})
}

// remember is change for what only the page shows. It asks again whether the
// link is live, since the host may just have ended it.
func (v *visit) remember(edit func(*record) error) error {
	var changed *record
	err := v.Registry.change(v.r.Context(), v.id, func(r *record) error {
		if err := v.checkLink(r); err != nil {
			return err
		}
		changed = r
		return edit(r)
	})
	if err == nil {
		v.rec = changed
	}
	return err
}
