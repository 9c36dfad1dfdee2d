package bridgetest

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"net/url"

	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// SCIM plays a customer's directory against the app's SCIM server. A refusal is
// a [*principal.UpstreamError], whose Code is the scimType.
type SCIM struct {
	// URL is the server's, such as "http://127.0.0.1:8080/scim/v2".
	URL string
	// Token is the connection's SCIM token.
	Token principal.Secret
	// HTTPClient defaults to [http.DefaultClient].
	HTTPClient *http.Client
}

// CreateUser sends an account's ID, Email and Name, and returns the id that the
// server gives it.
func (s SCIM) CreateUser(ctx context.Context, a Account) (id string, err error) {
	user := scimUser(a)
	user["schemas"], user["active"] = []string{"urn:ietf:params:scim:schemas:core:2.0:User"}, true
	return s.create(ctx, "/Users", user)
}

// UpdateUser sends an account's ID, Email and Name again.
func (s SCIM) UpdateUser(ctx context.Context, id string, a Account) error {
	return s.patch(ctx, "/Users/", id, scimOperation{Op: "replace", Value: scimUser(a)})
}

// SetActive deactivates a user, or lets them back in.
func (s SCIM) SetActive(ctx context.Context, id string, active bool) error {
	return s.patch(ctx, "/Users/", id, scimOperation{"replace", "active", active})
}

// DeleteUser removes a user from the directory.
func (s SCIM) DeleteUser(ctx context.Context, id string) error {
	return s.Do(ctx, http.MethodDelete, "/Users/"+url.PathEscape(id), nil, nil)
}

// CreateGroup returns the id of a new group of users.
func (s SCIM) CreateGroup(ctx context.Context, name string, userIDs ...string) (id string, err error) {
	return s.create(ctx, "/Groups", map[string]any{
		"schemas": []string{"urn:ietf:params:scim:schemas:core:2.0:Group"}, "displayName": name, "members": scimMembers(userIDs),
	})
}

// AddMembers puts users in a group.
func (s SCIM) AddMembers(ctx context.Context, groupID string, userIDs ...string) error {
	return s.patch(ctx, "/Groups/", groupID, scimOperation{"add", "members", scimMembers(userIDs)})
}

// RemoveMembers takes users out of a group.
func (s SCIM) RemoveMembers(ctx context.Context, groupID string, userIDs ...string) error {
	return s.patch(ctx, "/Groups/", groupID, scimOperation{"remove", "members", scimMembers(userIDs)})
}

// DeleteGroup removes a group from the directory.
func (s SCIM) DeleteGroup(ctx context.Context, id string) error {
	return s.Do(ctx, http.MethodDelete, "/Groups/"+url.PathEscape(id), nil, nil)
}

// Do sends any request to a path such as "/Users?count=1". It encodes body as
// JSON and decodes the answer into reply. Either may be nil.
func (s SCIM) Do(ctx context.Context, method, path string, body, reply any) error {
	answer, err := upstream.Do(ctx, cmp.Or(s.HTTPClient, http.DefaultClient), upstream.Request{
		Method: method, URL: s.URL + path, Bearer: s.Token, JSON: body, Header: http.Header{"Content-Type": {"application/scim+json"}},
	})
	switch {
	case err != nil:
		return err
	case !answer.OK():
		var refusal struct{ SCIMType, Detail string }
		err := json.Unmarshal(answer.Body, &refusal)
		return errors.Join(&principal.UpstreamError{Status: answer.Status, Code: refusal.SCIMType, Message: refusal.Detail}, err)
	case reply == nil || answer.Status == http.StatusNoContent:
		return nil
	}
	return json.Unmarshal(answer.Body, reply)
}

func (s SCIM) create(ctx context.Context, path string, resource map[string]any) (string, error) {
	var created struct{ ID string }
	err := s.Do(ctx, http.MethodPost, path, resource, &created)
	return created.ID, err
}

type scimOperation struct {
	Op    string `json:"op"`
	Path  string `json:"path,omitempty"`
	Value any    `json:"value"`
}

func (s SCIM) patch(ctx context.Context, endpoint, id string, op scimOperation) error {
	return s.Do(ctx, http.MethodPatch, endpoint+url.PathEscape(id), map[string]any{
		"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:PatchOp"}, "Operations": []scimOperation{op},
	}, nil)
}

func scimUser(a Account) map[string]any {
	return map[string]any{
		"externalId": a.ID, "userName": a.Email, "displayName": a.Name,
		"emails": []map[string]any{{"value": a.Email, "type": "work", "primary": true}},
	}
}

func scimMembers(ids []string) []map[string]string {
	members := []map[string]string{}
	for _, id := range ids {
		members = append(members, map[string]string{"value": id})
	}
	return members
}
