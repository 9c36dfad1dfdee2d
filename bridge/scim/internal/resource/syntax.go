package resource

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	filter "github.com/scim2/filter-parser/v2"
)

// maxExpression bounds a filter or a path.
const maxExpression = 2048

const operators = "eq|ne|co|sw|ew|gt|ge|lt|le"

var (
	// literal finds a string in double quotes, or an operator and a value that has single quotes or none.
	literal = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|(?i)( (?:` + operators + `) +)('[^']*'|[^ "'()\[\]][^ "()\[\]]*)`)
	// notText finds a word after an operator that is no string. An attribute may have an operator's name.
	notText  = regexp.MustCompile(`(?i)^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?|pr|` + operators + `)$`)
	brackets = regexp.MustCompile(`\[[^\[\]]*\]`)
	// afterBrackets finds Entra's emails[type eq "work"].value eq "…", which the RFC's grammar lacks. It may have no ".value".
	afterBrackets = regexp.MustCompile(`(?i)\[([^\[\]]*)\](?:\.([\w$-]+))? +(pr\b|(?:` + operators + `) +[^ ()]+)`)
)

// expression holds the parts of a filter or a path that the parser cannot read, and
// that are given to it as numbers. It neither decodes a string's escapes nor accepts
// them all, and it takes at most two comparisons in brackets.
type expression struct{ parts []string }

func (e *expression) number(part string) string {
	e.parts = append(e.parts, part)
	return fmt.Sprintf(`"%d"`, len(e.parts)-1)
}

func (e *expression) part(number any) (string, error) {
	text, _ := number.(string)
	i, err := strconv.Atoi(text)
	if err != nil || i < 0 || i >= len(e.parts) {
		return "", errGrammar
	}
	return e.parts[i], nil
}

// prepare returns text as the parser can read it.
func (e *expression) prepare(text string) (_ []byte, err error) {
	if len(text) > maxExpression {
		return nil, fmt.Errorf("it is over %d bytes", maxExpression)
	}
	text = literal.ReplaceAllStringFunc(strings.TrimSpace(text), func(found string) string {
		match := literal.FindStringSubmatch(found)
		switch operator, value := match[1], match[2]; {
		case operator == "":
			if json.Unmarshal([]byte(found), &value) != nil {
				err = errors.New("it has a string that is not JSON")
			}
			return e.number(value)
		case notText.MatchString(value):
			return found
		case value[0] == '\'':
			return operator + e.number(value[1:len(value)-1])
		default:
			return operator + e.number(value)
		}
	})
	text = afterBrackets.ReplaceAllStringFunc(text, func(found string) string {
		match := afterBrackets.FindStringSubmatch(found)
		return fmt.Sprintf("[(%s) and %s %s]", match[1], cmp.Or(match[2], "value"), match[3])
	})
	return []byte(brackets.ReplaceAllStringFunc(text, func(found string) string {
		return "[part eq " + e.number(strings.TrimSpace(found[1:len(found)-1])) + "]"
	})), err
}

var errGrammar = errors.New("it does not follow RFC 7644, section 3.4.2.2")

func (t *Type) parseFilter(text string) (*condition, error) {
	var e expression
	prepared, err := e.prepare(text)
	if err != nil {
		return nil, err
	}
	tree, err := filter.ParseFilterNumber(prepared)
	if err != nil {
		return nil, errGrammar
	}
	return e.compile(tree, t.root, t.names)
}

// path is the target of a patch's operation.
type path struct {
	// names lead to an attribute. There are none for the resource itself.
	names []string
	// where picks some of its entries, and sub is then an attribute of those.
	where *condition
	sub   string
}

func (t *Type) parsePath(text string) (p path, err error) {
	if attr := t.root.find(text); attr != nil {
		return path{names: []string{attr.Name}}, nil
	}
	var e expression
	prepared, err := e.prepare(text)
	if err != nil {
		return p, err
	}
	tree, err := filter.ParsePathNumber(prepared)
	if err != nil {
		return p, errGrammar
	}
	p.names, p.sub = t.names(tree.AttributePath), tree.SubAttributeName()
	if tree.ValueExpression != nil {
		p.where, err = e.compileBrackets(tree.ValueExpression, t.root.find(p.names...))
	}
	return p, err
}

// names returns the steps from a resource to an attribute.
func (t *Type) names(p filter.AttributePath) []string {
	whole := p.URI() + ":" + p.AttributeName
	switch names := plainNames(p); {
	case strings.EqualFold(whole, t.Core.ID):
		return names[1:]
	case t.root.find(whole) != nil:
		return append([]string{whole}, names[1:]...)
	case p.URI() == "" && t == User && strings.EqualFold(names[0], "manager"): // Entra leaves its URN out
		return append([]string{enterpriseURN}, names...)
	case p.URI() == "" || strings.EqualFold(p.URI(), t.Core.ID):
		return names
	default:
		return append([]string{p.URI()}, names...)
	}
}

func plainNames(p filter.AttributePath) []string {
	if p.SubAttribute != nil {
		return []string{p.AttributeName, *p.SubAttribute}
	}
	return []string{p.AttributeName}
}

// compileBrackets compiles the filter that was in brackets, for which standIn has the number.
func (e *expression) compileBrackets(standIn filter.Expression, parent *Attribute) (*condition, error) {
	comparison, ok := standIn.(*filter.AttributeExpression)
	if !ok {
		return nil, errGrammar
	}
	text, err := e.part(comparison.CompareValue)
	if err != nil {
		return nil, err
	}
	tree, err := filter.ParseFilterNumber([]byte(text))
	if err != nil {
		return nil, errGrammar
	}
	return e.compile(tree, parent, plainNames)
}

// compile makes a condition on objects that parent describes.
func (e *expression) compile(
	tree filter.Expression, parent *Attribute, names func(filter.AttributePath) []string,
) (c *condition, err error) {
	switch tree := tree.(type) {
	case *filter.LogicalExpression:
		c = &condition{op: string(tree.Operator)}
		if c.left, err = e.compile(tree.Left, parent, names); err == nil {
			c.right, err = e.compile(tree.Right, parent, names)
		}
	case *filter.NotExpression:
		c = &condition{op: opNot}
		c.left, err = e.compile(tree.Expression, parent, names)
	case *filter.ValuePath:
		c = &condition{op: opAny, names: names(tree.AttributePath)}
		c.left, err = e.compileBrackets(tree.ValueFilter, parent.find(c.names...))
	case *filter.AttributeExpression:
		c = &condition{op: string(tree.Operator), names: names(tree.AttributePath), value: tree.CompareValue}
		if _, isText := c.value.(string); isText {
			if c.value, err = e.part(c.value); err != nil {
				return nil, err
			}
		}
		err = c.fit(parent)
	default:
		err = errGrammar
	}
	return c, err
}
