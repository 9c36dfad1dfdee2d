package saml

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/ssobridge/ssobridge/internal/upstream"
)

const (
	nsProtocol   = "urn:oasis:names:tc:SAML:2.0:protocol"
	nsAssertion  = "urn:oasis:names:tc:SAML:2.0:assertion"
	nsMetadata   = "urn:oasis:names:tc:SAML:2.0:metadata"
	nsSignature  = "http://www.w3.org/2000/09/xmldsig#"
	nsEncryption = "http://www.w3.org/2001/04/xmlenc#"

	space         = " \t\r\n"
	byteOrderMark = "\ufeff"
)

// Canonical XML costs the nodes times the depth, and times the namespaces in
// scope, whose names it may repeat on every element. So each has a limit.
const (
	maxDocumentBytes  = 1 << 20
	maxElements       = 10_000
	maxNodes          = 30_000 // elements, attributes and runs of text
	maxDepth          = 20
	maxAttributes     = 48 // on one element
	maxNamespaces     = 32 // in scope
	maxNamespaceBytes = 200
)

// parseXML reads a document that anyone may have written, and stops at the
// first limit that it passes. It drops comments, which no signature covers.
func parseXML(data []byte) (*etree.Element, error) {
	d := xml.NewDecoder(bytes.NewReader(bytes.TrimPrefix(data, []byte(byteOrderMark))))
	// A declaration often outlives its encoding. What is not UTF-8 still fails.
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var t tree
	for {
		token, err := d.RawToken()
		switch {
		case errors.Is(err, io.EOF) && t.root != nil && t.open == nil:
			return t.root, nil
		case errors.Is(err, io.EOF):
			return nil, errors.New("is not XML, or is cut short")
		case err != nil:
			return nil, fmt.Errorf("is not XML: %q", upstream.Scrub(err.Error()))
		}
		if err := t.add(token); err != nil {
			return nil, err
		}
	}
}

// tree is a document as far as it has been read.
type tree struct {
	root, open      *etree.Element
	inScope         []int // how many namespaces, at each open element
	elements, nodes int
}

func (t *tree) add(token xml.Token) error {
	switch token := token.(type) {
	case xml.StartElement:
		if err := t.start(token); err != nil {
			return err
		}
	case xml.EndElement:
		if t.open == nil || token.Name != (xml.Name{Space: t.open.Space, Local: t.open.Tag}) {
			return fmt.Errorf("is not XML: the end tag %.40q closes nothing", token.Name.Local)
		}
		t.open, t.inScope = t.open.Parent(), t.inScope[:len(t.inScope)-1]
	case xml.CharData:
		if t.open != nil {
			t.open.CreateText(string(token))
			t.nodes++
		} else if len(bytes.Trim(token, space)) > 0 {
			return errors.New("is not XML: it has text outside any element")
		}
	case xml.ProcInst:
		if t.open != nil {
			return errors.New("has a processing instruction inside an element")
		}
	case xml.Directive:
		return errors.New("has a DTD, or is a web page")
	}
	if t.nodes > maxNodes {
		return fmt.Errorf("has over %d elements, attributes and texts", maxNodes)
	}
	return nil
}

func (t *tree) start(token xml.StartElement) error {
	switch {
	case t.root != nil && t.open == nil:
		return errors.New("has more than one root element")
	case t.elements == maxElements:
		return fmt.Errorf("has over %d elements", maxElements)
	case len(t.inScope) == maxDepth:
		return fmt.Errorf("is nested over %d deep", maxDepth)
	case len(token.Attr) > maxAttributes:
		return fmt.Errorf("has an element with over %d attributes", maxAttributes)
	case strings.Contains(token.Name.Local, ":"): // encoding/xml would write it back as another name
		return fmt.Errorf("has the malformed name %.40q", token.Name.Local)
	}
	el := &etree.Element{Space: token.Name.Space, Tag: token.Name.Local, Attr: make([]etree.Attr, len(token.Attr))}
	namespaces := 0
	if t.open == nil {
		t.root = el
	} else {
		t.open.AddChild(el)
		namespaces = t.inScope[len(t.inScope)-1]
	}
	for i, a := range token.Attr {
		if strings.Contains(a.Name.Local, ":") || slices.ContainsFunc(token.Attr[:i], func(b xml.Attr) bool { return b.Name == a.Name }) {
			return fmt.Errorf("has the malformed or repeated attribute %.40q", a.Name.Local)
		}
		el.Attr[i] = etree.Attr{Space: a.Name.Space, Key: a.Name.Local, Value: a.Value}
		if declares(el.Attr[i]) {
			if namespaces++; namespaces > maxNamespaces || len(a.Name.Local)+len(a.Value) > maxNamespaceBytes {
				return fmt.Errorf("has over %d namespaces in scope, or one of over %d bytes", maxNamespaces, maxNamespaceBytes)
			}
		}
	}
	t.open, t.inScope = el, append(t.inScope, namespaces)
	t.elements++
	t.nodes += 1 + len(el.Attr)
	return nil
}

func declares(a etree.Attr) bool { return a.Space == "xmlns" || (a.Space == "" && a.Key == "xmlns") }

// decodeBase64 reads base64 that may be wrapped and indented.
func decodeBase64(text string) ([]byte, error) {
	return base64.StdEncoding.DecodeString(unwrapped(text))
}

func unwrapped(text string) string { return strings.Join(strings.Fields(text), "") }

// These read a tree by exact names, where etree's own methods match any prefix.
// A nil element is an empty one.

func is(el *etree.Element, namespace, tag string) bool {
	return el != nil && el.Tag == tag && el.NamespaceURI() == namespace
}

// children follows a path of tags in one namespace, and returns all at its end.
func children(el *etree.Element, namespace string, path ...string) []*etree.Element {
	if el == nil {
		return nil
	}
	if len(path) == 0 {
		return []*etree.Element{el}
	}
	var found []*etree.Element
	for c := range el.ChildElementsSeq() {
		if is(c, namespace, path[0]) {
			found = append(found, children(c, namespace, path[1:]...)...)
		}
	}
	return found
}

// child returns the first of the children, or nil.
func child(el *etree.Element, namespace string, path ...string) *etree.Element {
	if found := children(el, namespace, path...); len(found) > 0 {
		return found[0]
	}
	return nil
}

// atMostOne refuses a repeat of any of these children, which would leave a choice.
func atMostOne(el *etree.Element, namespace string, tags ...string) error {
	for _, tag := range tags {
		if n := len(children(el, namespace, tag)); n > 1 {
			return refused("the %s has %d %s elements, and may have one", el.Tag, n, tag)
		}
	}
	return nil
}

// walk visits el and all the elements within it.
func walk(el *etree.Element, visit func(*etree.Element)) {
	visit(el)
	for c := range el.ChildElementsSeq() {
		walk(c, visit)
	}
}

func attr(el *etree.Element, name string) string {
	if el != nil {
		for _, a := range el.Attr {
			if a.Space == "" && a.Key == name {
				return strings.Trim(a.Value, space)
			}
		}
	}
	return ""
}

// wholeText returns all of an element's text, or "" if it holds an element: a
// part of a name is someone else's name. Space around it is kept, unless that
// has a line break and so is layout.
func wholeText(el *etree.Element) string {
	if el == nil || holdsElement(el) {
		return ""
	}
	all := el.Text()
	if trimmed := strings.Trim(all, space); strings.Count(all, "\n") > strings.Count(trimmed, "\n") {
		return trimmed
	}
	return all
}

func text(el *etree.Element) string { return strings.Trim(wholeText(el), space) }

func holdsElement(el *etree.Element) bool {
	for range el.ChildElementsSeq() {
		return true
	}
	return false
}

// instant reads an attribute that is a time. It is zero only if there is none.
func instant(el *etree.Element, name string) (time.Time, error) {
	value := attr(el, name)
	if value == "" {
		return time.Time{}, nil
	}
	t, err := time.Parse(time.RFC3339, value)
	if err != nil { // SAML's times are UTC, and need not say so
		t, err = time.Parse("2006-01-02T15:04:05", value)
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("%s %s is %.40q, which is not a time", el.Tag, name, value)
	}
	if t.IsZero() {
		t = t.Add(time.Nanosecond)
	}
	return t, nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }
