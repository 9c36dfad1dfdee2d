package redirect

import (
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/random"
)

// A browser that leaves the app may come back with no pending login to tell where it
// was going: that has expired or was used, or the way in has none, as a portal has not.
// So each time that it leaves, a cookie notes the trip. A trip never signs anyone in.

const (
	tripCookie = "restart"
	tripLife   = 12 * time.Hour
	// maxTrips is how many tabs can be away at once. Their cookie goes with every request, so
	// the earlier ones are dropped once it is over maxTripsBytes.
	maxTrips      = 4
	maxTripsBytes = 800
	// maxLeavingBytes bounds the cookie and the provider's URL together. A reply's
	// headers then fit the 4 KiB that proxies allow.
	maxLeavingBytes = 3300
)

// trip is one visit to a provider. Its JSON is a stored format.
type trip struct {
	// Key is a digest of the login's state or, where there is none, of the provider's name.
	Key  string `json:"s"`
	Next string `json:"n,omitempty"`
	// Choice is set if the login may begin once more.
	Choice   string `json:"c"`
	Remember bool   `json:"r,omitempty"`
	Data     []byte `json:"d,omitempty"`
	Connect  bool   `json:"k,omitempty"`
	// Earlier is set in the cookie alone, whose own fields are those of the latest trip.
	Earlier []trip `json:"e,omitempty"`
}

// trips returns the browser's trips, the latest first.
func (f *Flow) trips(r *http.Request) []trip {
	packed := cookie.Value(r, f.site.Jar.Name(tripCookie))
	if packed == "" {
		return nil
	}
	latest := web.Unpack[trip](f.site, tripCookie, packed)
	earlier := latest.Earlier
	latest.Earlier = nil
	return append([]trip{latest}, earlier...)
}

// tripOf returns the browser's trip with a state or a provider's name, or a zero one.
func (f *Flow) tripOf(r *http.Request, key string) trip {
	for _, t := range f.trips(r) {
		if t.Key == random.Digest(key) {
			return t
		}
	}
	return trip{}
}

// noteTrip adds a trip to target, in place of any with the same key.
func (f *Flow) noteTrip(w http.ResponseWriter, r *http.Request, key string, t trip, target string) {
	t.Key = random.Digest(key)
	t.Earlier = slices.DeleteFunc(f.trips(r), func(old trip) bool { return old.Key == t.Key || old.Key == "" })
	t.Earlier = t.Earlier[:min(len(t.Earlier), maxTrips-1)]
	for {
		packed, err := web.Pack(f.site, tripCookie, t, tripLife)
		switch {
		case err != nil:
			return
		case len(packed) > maxTripsBytes && len(t.Earlier) > 0:
			t.Earlier = t.Earlier[:len(t.Earlier)-1]
		case len(packed)+len(target) > maxLeavingBytes && t.Next != "":
			t.Next = ""
		default:
			f.site.Jar.Set(w, f.site.Jar.Name(tripCookie), packed, tripLife)
			return
		}
	}
}

// KeepNext notes where a browser is going, as it leaves for target at a provider that brings no state back.
func (f *Flow) KeepNext(w http.ResponseWriter, r *http.Request, provider, next, target string) {
	if next = f.site.SafeNext(next); next != f.KeptNext(r, provider) {
		f.noteTrip(w, r, provider, trip{Next: next}, target)
	}
}

// KeptNext returns what [Flow.KeepNext] noted, or "".
func (f *Flow) KeptNext(r *http.Request, provider string) string { return f.tripOf(r, provider).Next }

// LatestNext returns where the browser was going when it last left, or "".
func (f *Flow) LatestNext(r *http.Request) string {
	if trips := f.trips(r); len(trips) > 0 {
		return trips[0].Next
	}
	return ""
}

// restartIfExpired returns a [*web.RedirectError] to a new login if the provider asks for one, and
// else nil. Keycloak does, when a user leaves its page open. The new login cannot be restarted in its turn.
func (f *Flow) restartIfExpired(w http.ResponseWriter, r *http.Request, resp Response) error {
	if resp.Error != "temporarily_unavailable" || resp.Description != "authentication_expired" {
		return nil
	}
	again := f.tripOf(r, resp.State)
	if again.Choice == "" {
		return nil
	}
	if pending, err := f.Pending.Take(r, resp.State); err == nil {
		again.Next = pending.Next
	}
	return f.beginAgain(w, r, Pending{Choice: again.Choice, Next: again.Next, Remember: again.Remember, Data: string(again.Data)})
}
