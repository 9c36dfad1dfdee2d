// Mcpserver is an MCP server whose tool knows the local user. Set OIDC_ISSUER,
// OIDC_CLIENT_ID and OIDC_CLIENT_SECRET, and give an agent http://localhost:8080/mcp.
package main

import (
	"context"
	"net/http"

	"github.com/modelcontextprotocol/go-sdk/mcp"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/examples/internal/setup"
)

func main() {
	oauth := setup.Must(oauthserver.New(oauthserver.Config{
		Scopes:       map[string]string{"profile": "See your name and email address"},
		Resources:    []oauthserver.Resource{{URL: "/mcp"}},
		OtherClients: oauthserver.OtherClients{ByDocument: true, ByRegistration: true},
	}))
	cfg := setup.Config()
	cfg.OAuthServer, cfg.Account = oauth, true // on the account page, users see their agents and revoke them
	b := setup.Must(bridge.New(cfg))

	// With Stateless, each request has a server of its own, so a tool never acts as an earlier request's user.
	tools := mcp.NewStreamableHTTPHandler(func(r *http.Request) *mcp.Server {
		user, _ := b.User(r)
		server := mcp.NewServer(&mcp.Implementation{Name: "whoami", Version: "1.0.0"}, nil)
		mcp.AddTool(server, &mcp.Tool{Name: "whoami", Description: "Says who is signed in"},
			func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
				return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: "You are " + user.Email}}}, nil, nil
			})
		return server
	}, &mcp.StreamableHTTPOptions{Stateless: true})

	mux := http.NewServeMux()
	b.Mount(mux)
	mux.Handle("/mcp", oauth.Require("/mcp", "profile")(tools))
	setup.Serve(mux)
}
