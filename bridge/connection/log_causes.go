package connection

import (
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

// This file decides what goes into a connection's log, and in which words.

func (s service) Note(w http.ResponseWriter, r *http.Request, id, email string, code principal.Code, detail string) {
	s.g.noteAs(r.Context(), id, logDirectory, LogEntry{Email: email, Outcome: string(code), Detail: detail, RequestID: web.RequestID(w, r)})
}

func (s service) NoteBadToken(w http.ResponseWriter, r *http.Request, token string) {
	if named, err := s.g.live(r.Context(), tokenID(scimPrefix, token), false); err == nil {
		s.g.noteAnonymous(r.Context(), named.ID, "token", LogEntry{
			Outcome: string(principal.ErrTokenInvalid), RequestID: web.RequestID(w, r),
			Detail: "A SCIM call came with a token that is revoked or mistyped. If it was your directory's, give that a new token.",
		})
	}
}
