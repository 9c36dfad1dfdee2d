package pages

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

var (
	// What may go into a policy: anything else could end one directive and begin another.
	hostSource = regexp.MustCompile(`^[\w.-]+(:\d+)?$`)
	siteSource = regexp.MustCompile(`^https?://(\*\.)?[\w.-]+(:\d+)?/?$`)
)

// policy returns a page's Content-Security-Policy. There is no form-action:
// browsers apply it to the redirects after a form, and those may lead to any provider.
func (p *Renderer) policy(page Page) string {
	images := []string{"'self'", "data:"}
	for _, image := range append([]string{p.cfg.Brand.LogoURL}, page.Images...) {
		if u, err := url.Parse(image); err == nil && hostSource.MatchString(u.Host) && !slices.Contains(images, u.Host) {
			images = append(images, u.Host)
		}
	}
	ancestors := strings.Join(p.cfg.FrameAncestors, " ")
	if page.Unframed {
		ancestors = ""
	} else if ancestors == "" && p.cfg.Embedded && page.Public {
		ancestors = "*"
	}
	var csp directives
	if !page.Fixed {
		csp = csp.add(p.cfg.CSP)
	}
	if page.Script == "sealed" {
		csp = csp.add("connect-src 'self'")
	}
	csp = csp.add("default-src 'none'; style-src " + p.styleHash + "; img-src " + strings.Join(images, " ") +
		"; base-uri 'none'; frame-ancestors " + cmp.Or(ancestors, "'none'"))
	for name := range strings.FieldsSeq(page.Script) {
		csp = csp.allowScript(hashSource(p.scripts[name]))
	}
	lines := make([]string, len(csp))
	for i, words := range csp {
		lines[i] = strings.Join(words, " ")
	}
	return strings.Join(lines, "; ")
}

// directives are each a name and its sources.
type directives [][]string

// add keeps the first directive of each name.
func (d directives) add(policy string) directives {
	for directive := range strings.SplitSeq(policy, ";") {
		if words := strings.Fields(directive); len(words) > 0 && d.index(words[0]) < 0 {
			d = append(d, words)
		}
	}
	return d
}

func (d directives) index(name string) int {
	return slices.IndexFunc(d, func(words []string) bool { return strings.EqualFold(words[0], name) })
}

// allowScript lets our script run, and takes nothing from the host's scripts.
func (d directives) allowScript(hash string) directives {
	d = d.add("script-src " + strings.Join(d[d.index("default-src")][1:], " "))
	i := d.index("script-src-elem")
	if i < 0 {
		i = d.index("script-src")
	}
	if !slices.Contains(d[i], "'unsafe-inline'") { // which a hash would turn off
		d[i] = append(slices.DeleteFunc(d[i], func(source string) bool { return source == "'none'" }), hash)
	}
	return d
}

func hashSource(source string) string {
	sum := sha256.Sum256([]byte(source))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// imageURL returns a path or the URL of a picture, and an empty picture for anything else.
func imageURL(source string) string {
	u, err := url.Parse(source)
	if strings.HasPrefix(source, "data:image/") || err == nil && slices.Contains([]string{"", "http", "https"}, u.Scheme) {
		return source
	}
	return "data:,"
}
