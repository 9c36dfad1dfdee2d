package scim

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

var kinds = []*resource.Type{resource.User, resource.Group}

// described adds what all that the server says of itself has (RFC 7644, section 4).
func (c *call) described(kind, path string, o resource.Object) resource.Object {
	o["schemas"] = []string{"urn:ietf:params:scim:schemas:core:2.0:" + kind}
	o["meta"] = resource.Object{"resourceType": kind, "location": c.url + "/" + path}
	return o
}

func (c *call) serviceProviderConfig() resource.Object {
	no := resource.Object{"supported": false}
	return c.described("ServiceProviderConfig", "ServiceProviderConfig", resource.Object{
		"patch":  resource.Object{"supported": true},
		"filter": resource.Object{"supported": true, "maxResults": maxPage},
		"bulk":   resource.Object{"supported": false, "maxOperations": 0, "maxPayloadSize": maxBody},
		"sort":   no, "etag": no, "changePassword": no,
		"authenticationSchemes": []resource.Object{{
			"type": "oauthbearertoken", "name": "Bearer token", "description": "The connection's SCIM token.", "primary": true,
		}},
	})
}

func (c *call) resourceTypes() (all []resource.Object) {
	for _, kind := range kinds {
		extensions := []resource.Object{}
		for _, s := range kind.Extensions {
			extensions = append(extensions, resource.Object{"schema": s.ID, "required": false})
		}
		all = append(all, c.described("ResourceType", "ResourceTypes/"+kind.Name, resource.Object{
			"id": kind.Name, "name": kind.Name, "endpoint": "/" + kind.Endpoint, "schema": kind.Core.ID, "schemaExtensions": extensions,
			"description": kind.Core.Description,
		}))
	}
	return all
}

func (c *call) schemas() (all []resource.Object) {
	for _, kind := range kinds {
		for _, s := range slices.Concat([]resource.Schema{kind.Core}, kind.Extensions) {
			all = append(all, c.described("Schema", "Schemas/"+s.ID, resource.Object{
				"id": s.ID, "name": s.Name, "description": s.Description, "attributes": s.Attributes,
			}))
		}
	}
	return all
}

// describe answers with all, or with the one that the path names.
func (c *call) describe(all []resource.Object) error {
	if c.query.Has("filter") { // so that no client takes the answer for a match
		return resource.Errorf(http.StatusForbidden, "", "This list cannot be filtered.")
	}
	if c.id == "" {
		return c.replyList(len(all), 1, len(all), func(i int) (resource.Object, error) { return all[i], nil })
	}
	for _, o := range all {
		if strings.EqualFold(resource.Text(o, "id"), c.id) {
			return c.reply(http.StatusOK, o)
		}
	}
	return errNoRoute
}
