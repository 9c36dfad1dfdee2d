package login

import (
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Assurance is a kind of proof that a page can ask for. Its names are the provider's own.
type Assurance struct {
	// ACR, if set, is the class that the proof must have.
	ACR string `json:"acr,omitempty"`
	// AMR are methods that it must all have, such as "mfa".
	AMR []string `json:"amr,omitempty"`
}

// Demand is what a page asks of a proof.
type Demand struct {
	Within time.Duration `json:"within"`
	AnyOf  []Assurance   `json:"any_of,omitempty"`
	// AnyLogin lets the time of the login stand for that of a proof which has none.
	AnyLogin bool `json:"any_login,omitempty"`
}

// MetBy reports whether the proof of a login is recent enough, and of a kind that was asked for.
func (d Demand) MetBy(proof principal.Proof, login, now time.Time) bool {
	if d.AnyLogin && proof.Time.IsZero() {
		proof.Time = login
	}
	return !proof.Time.IsZero() && now.Sub(proof.Time) <= d.Within && d.assuredBy(proof)
}

func (d Demand) assuredBy(proof principal.Proof) bool {
	return len(d.AnyOf) == 0 || slices.ContainsFunc(d.AnyOf, func(a Assurance) bool {
		lacks := func(method string) bool { return !slices.Contains(proof.AMR, method) }
		return (a.ACR == "" || a.ACR == proof.ACR) && !slices.ContainsFunc(a.AMR, lacks)
	})
}

// Classes returns the ACRs to ask a provider for.
func (d Demand) Classes() (acr []string) {
	for _, a := range d.AnyOf {
		if a.ACR != "" && !slices.Contains(acr, a.ACR) {
			acr = append(acr, a.ACR)
		}
	}
	return acr
}

// StepUp is a signed-in user who has been asked to prove themselves again.
type StepUp struct {
	SessionID string             `json:"session"`
	UserID    string             `json:"user"`
	Identity  principal.Identity `json:"identity"`
	Remember  bool               `json:"remember,omitempty"`
	Demand    Demand             `json:"demand"`
	// Unassured is set when the last proof was of the wrong kind, however recent.
	Unassured bool `json:"unassured,omitempty"`
	// Back is the page from which the user came, for one who thinks better of it.
	Back string `json:"back,omitempty"`
}

// NewStepUp returns the step-up that asks a session's user to meet a demand.
func NewStepUp(s session.Session, d Demand) *StepUp {
	return &StepUp{
		SessionID: s.ID, UserID: s.User.ID, Identity: principal.Identity{Source: s.Origin.Source, Subject: s.Origin.Subject},
		Remember: s.Remember, Demand: d, Unassured: !d.assuredBy(s.Proof),
	}
}

// ErrSomeoneElse refuses a login that was to be one particular user's.
var ErrSomeoneElse = principal.Refuse("That is not the account that you are signed in with.")

// check refuses a step-up's principal before anything is written for it.
func (up *StepUp) check(p principal.UserPrincipal, now time.Time) error {
	switch {
	case up == nil:
		return nil
	case p.Source == up.Identity.Source && p.Subject != up.Identity.Subject:
		return ErrSomeoneElse
	case up.Demand.MetBy(p.Proof, now, now):
		return nil
	}
	e := principal.Errorf(principal.ErrReauthenticationRequired,
		"asked for a proof from the last %s with one of %v, and got one from %s with acr %q and amr %q",
		up.Demand.Within, up.Demand.AnyOf, p.Proof.Time.Format(time.RFC3339), p.Proof.ACR, p.Proof.AMR)
	return &principal.Error{Code: principal.ErrReauthenticationRequired, Err: e,
		Message: "Your sign-in did not give the fresh proof that this page needs. Please contact your administrator."}
}

// maxClockLead is how far a provider's clock may be ahead of ours.
const maxClockLead = 5 * time.Minute

// completeProof completes a password's proof, and keeps any from lying in the
// future, where it would stay fresh.
func completeProof(p principal.UserPrincipal, now time.Time) principal.Proof {
	proof := p.Proof
	switch {
	case p.Via == principal.ViaPassword:
		if proof.Time = now; len(proof.AMR) == 0 {
			proof.AMR = []string{"pwd"}
		}
	case proof.Time.After(now.Add(maxClockLead)):
		proof.Time = time.Time{}
	case proof.Time.After(now):
		proof.Time = now
	}
	return proof
}
