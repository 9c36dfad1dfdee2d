package workload

import (
	"fmt"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/principal"
)

// decisions asks about every collection in turn, so that a larger policy pays
// for its cache misses. Half of the answers are refusals.
func decisions(rules int) func(*Rig) (Worker, error) {
	const roleCount = 20
	return func(rig *Rig) (Worker, error) {
		var (
			policy access.Policy
			users  []principal.User
		)
		for i := range roleCount {
			slug := fmt.Sprint("role-", i)
			policy.Roles = append(policy.Roles, access.Role{Slug: slug})
			users = append(users, principal.User{ID: "7", Roles: []string{"staff", slug}})
		}
		collections, err := newVisits(rules, func(i int) (string, error) {
			key := fmt.Sprintf("collection-%05d", i)
			policy.Rules = append(policy.Rules, access.Rule{
				Role: policy.Roles[i%roleCount].Slug, Type: access.TypeCollection, Key: key,
				Action: access.Read, Rows: access.Row{"owner_id": access.CurrentUser},
			})
			return key, nil
		})
		if err != nil {
			return nil, err
		}
		control, err := access.New(access.Config{Source: policy})
		return func() Step {
			ctx, next := newRequest(rig).Context(), 0
			return func() error {
				next = (next + 1) % len(collections)
				c, stranger := collections[next], next%2
				allowed, err := control.Can(ctx, users[(c.person+stranger)%roleCount], access.Read, c.credential)
				if err == nil && allowed != (stranger == 0) {
					err = fmt.Errorf("the decision on %s is wrongly %t", c.credential, allowed)
				}
				return err
			}
		}, err
	}
}
