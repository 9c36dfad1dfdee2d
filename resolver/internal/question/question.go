// Package question refuses a login that depends on something that only the host can say.
package question

import (
	"errors"

	"github.com/ssobridge/ssobridge/principal"
)

// Refusal tells the user whom to ask, and puts the question and its answers in the log.
func Refusal(code principal.Code, question string) error {
	return &principal.Error{
		Code:    code,
		Message: "This app needs a setting before it can sign you in. Please tell its administrator, who will find the details in the log.",
		Err:     errors.New(question),
	}
}
