package oauthserver_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
)

func ExampleServer_CreateKey() {
	var (
		b     *bridge.SessionBridge // has the server in its Config.OAuthServer
		oauth *oauthserver.Server
	)
	http.HandleFunc("POST /settings/keys", func(w http.ResponseWriter, r *http.Request) {
		key, _, err := oauth.CreateKey(w, r, oauthserver.KeyRequest{
			Name: r.PostFormValue("name"), Scopes: []string{"notes:read"}, Life: 90 * 24 * time.Hour,
		})
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		w.Header().Set("Cache-Control", "no-store")
		fmt.Fprint(w, string(key))
	})
}

func ExampleServer_List() {
	var oauth *oauthserver.Server
	ctx, userID := context.Background(), "42"

	grants, keys, err := oauth.List(ctx, userID)
	if err != nil {
		log.Fatal(err)
	}
	for _, a := range append(grants, keys...) {
		fmt.Println(a.Name, a.Scopes, a.LastUsed) // oauth.Revoke(ctx, userID, a.ID) ends one
	}
}
