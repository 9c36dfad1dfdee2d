package connection

import (
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
)

// maxChangedGroups is how many changed entries of the map are followed one by one. After more, everyone is worked on.
const maxChangedGroups = 50

// noteMap records whose roles a change of the map may have changed.
func (f *followUps) noteMap(before, after map[string]string) {
	changed := slices.DeleteFunc(union(slices.Collect(maps.Keys(before)), slices.Collect(maps.Keys(after))), func(group string) bool {
		was, had := before[group]
		is, has := after[group]
		return had == has && was == is
	})
	f.Groups = union(f.Groups, changed)
	// Under an empty map no one's groups are read, so what was last told says nothing about them.
	if f.Remap = f.Remap || len(f.Groups) > maxChangedGroups || len(changed) > 0 && (len(before) == 0 || len(after) == 0); f.Remap {
		f.Groups = nil
	}
}

// touchRemapped gives work to the members whom r's follow-ups may concern.
func (g *Registry) touchRemapped(ctx context.Context, r *record) error {
	now, directory := g.attached.Load().Now(), g.directoryOrNil()
	if r.FollowUps.Remap || r.FollowUps.Forget {
		return g.store.writeOne(ctx, r.ID, now, func(w memberWriter) { w.touchAny(byMap, "TRUE") })
	}
	var pushed bool
	var personIDs []string
	if directory != nil {
		var err error
		if personIDs, pushed, err = directory.Members(ctx, r.ID, r.FollowUps.Groups); err != nil {
			return err
		}
	}
	return g.store.writeOne(ctx, r.ID, now, func(w memberWriter) { // a failure leaves the follow-up, so all of this is repeated
		notByGroups := "NOT " + w.has("told", `'"by_groups"'`)
		concerned := []string{
			"told IS NULL OR busy <> 0", // work that is under way may have read the old map
			w.has("told", `'"by_roles"'`),
			"claimed IS NULL AND " + notByGroups + " AND " + w.has("told", `'"roles"'`), // their groups are unknown
		}
		if directory == nil { // another process may serve it
			concerned = append(concerned, "person_id <> ''")
		} else if pushed { // from now on the directory decides for everyone whom it knows
			concerned = append(concerned, "person_id <> '' AND "+notByGroups)
		}
		var names []any
		for _, group := range r.FollowUps.Groups {
			name, _ := json.Marshal(group)
			concerned, names = append(concerned, w.has("claimed", "?")), append(names, string(name))
		}
		w.touchAny(byMap, "("+strings.Join(concerned, " OR ")+")", names...)
		w.touchPeople(byMap, personIDs, w.hasRole())
	})
}
