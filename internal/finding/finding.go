// Package finding collects what a Check has to say.
package finding

import (
	"fmt"

	"github.com/ssobridge/ssobridge/principal"
)

// List is the findings so far. Those that are added get its Topic.
type List struct {
	Topic    string
	Findings []principal.Finding
}

// About sets the topic, and returns the list.
func (l *List) About(topic string) *List {
	l.Topic = topic
	return l
}

// Add adds a finding of any level.
func (l *List) Add(level principal.Level, fix, format string, args ...any) {
	l.Findings = append(l.Findings, principal.Finding{Level: level, Topic: l.Topic, Message: fmt.Sprintf(format, args...), Fix: fix})
}

// Error adds what makes logins fail, or unsafe.
func (l *List) Error(fix, format string, args ...any) {
	l.Add(principal.LevelError, fix, format, args...)
}

// Warn adds what is probably a mistake.
func (l *List) Warn(fix, format string, args ...any) {
	l.Add(principal.LevelWarning, fix, format, args...)
}

// Info adds what needs no fix.
func (l *List) Info(format string, args ...any) { l.Add(principal.LevelInfo, "", format, args...) }

// Join adds the findings of another check, under their own topics.
func (l *List) Join(findings []principal.Finding) { l.Findings = append(l.Findings, findings...) }
