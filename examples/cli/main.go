// Cli is a command-line tool that signs in by the device flow, and then calls an
// API as its user. It needs nothing of ssobridge. Start the demo, and run it:
//
//	go run ./examples/demo &
//	go run ./examples/cli
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"log"
	"os"

	"golang.org/x/oauth2"
)

func main() {
	if err := run(context.Background(), cmp.Or(os.Getenv("APP_URL"), "http://127.0.0.1:8080")); err != nil {
		log.Fatal(err)
	}
}

func run(ctx context.Context, app string) error {
	cfg := oauth2.Config{
		ClientID: "demo-cli",
		Scopes:   []string{"profile"},
		Endpoint: oauth2.Endpoint{DeviceAuthURL: app + "/auth/oauth/device", TokenURL: app + "/auth/oauth/token"},
	}
	device, err := cfg.DeviceAuth(ctx)
	if err != nil {
		return err
	}
	fmt.Printf("Open %s and enter the code %s\n", device.VerificationURI, device.UserCode)
	token, err := cfg.DeviceAccessToken(ctx, device)
	if err != nil {
		return err
	}

	// This client refreshes the token. Each refresh token works once, so a tool that saves one must save each new one.
	reply, err := cfg.Client(ctx, token).Get(app + "/api/me") //nolint:noctx // an example
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	_, err = io.Copy(os.Stdout, reply.Body)
	return err
}
