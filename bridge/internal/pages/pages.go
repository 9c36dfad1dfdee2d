// Package pages draws HTML pages in one layout, with the host's brand, in the
// reader's language, under a policy that lets only their own style and script run.
//
// Beside those of layout.html, a template may call:
//
//	t "Sign in to {1}" .Name   the text in the page's language
//	lang, brand                the language's tag, and the [Brand]
//	once                       the field that every form has, by which a second click on it is known
//	image .URL                 a picture's URL, which may be a data: one
package pages

import (
	"bytes"
	"cmp"
	"embed"
	"fmt"
	"html/template"
	"io"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/text/language"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

var (
	//go:embed layout.html
	layoutHTML string
	//go:embed layout.css
	layoutCSS string
	//go:embed stock scripts
	files embed.FS
)

// OnceField is the name of a form's random field.
const OnceField = "once"

// Config is bridge.Pages, and what the bridge adds to it.
type Config struct {
	Brand       Brand
	LoginFooter template.HTML
	Login       func(io.Writer, *http.Request, LoginPage) error
	Error       func(io.Writer, *http.Request, ErrorPage) error
	Account     func(io.Writer, *http.Request, AccountPage) error
	CSP         string
	Words       map[string]map[string]string
	Languages   []string
	// FrameAncestors may frame any page. With none, Embedded lets every site
	// frame those that are [Page.Public].
	FrameAncestors []string
	Embedded       bool
	// CallbackPath and LoginPath are for the sealed-payload script.
	CallbackPath, LoginPath string
	Logger                  *slog.Logger
}

// Renderer draws one set of pages. It is safe for concurrent use.
type Renderer struct {
	cfg       Config
	scripts   map[string]string
	styleHash string
	languages []*Language
	matcher   language.Matcher
}

// New returns the renderer of the stock pages.
func New(problems *setting.Problems, cfg Config) *Renderer {
	cfg.Brand.Color = cmp.Or(cfg.Brand.Color, "#4f46e5")
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	cfg.validate(problems)
	p := &Renderer{cfg: cfg, scripts: map[string]string{}, matcher: cfg.matcher()}
	paths := strings.NewReplacer("CALLBACK_PATH", cfg.CallbackPath, "LOGIN_PATH", cfg.LoginPath)
	problems.Join(readAll(files, "scripts/*.js", func(name, source string) error {
		p.scripts[name] = paths.Replace(source)
		return nil
	}))
	stock, err := fs.Sub(files, "stock")
	problems.Join(err)
	problems.Join(p.load(stock))
	return p
}

func (c Config) validate(problems *setting.Problems) {
	digits, ok := strings.CutPrefix(strings.ToLower(c.Brand.Color), "#")
	if !ok || (len(digits) != 3 && len(digits) != 6) || strings.Trim(digits, "0123456789abcdef") != "" {
		problems.Addf("Pages.Brand.Color", "is %q; use a hex colour such as #0f766e", c.Brand.Color)
	}
	if _, err := url.Parse(c.Brand.LogoURL); err != nil {
		problems.Addf("Pages.Brand.LogoURL", "must be a path or a URL")
	}
	if strings.ContainsAny(c.CSP, "\r\n") {
		problems.Addf("Pages.CSP", "must be one line")
	}
	for _, site := range c.FrameAncestors {
		if !siteSource.MatchString(site) {
			problems.Addf("Pages.FrameAncestors (AUTH_FRAME_ANCESTORS)", "has %q; use a scheme and a host, such as https://portal.example.com", site)
		}
	}
	c.validateLanguages(problems)
}

// With returns a renderer of another package's pages, in the same layout. Its
// templates are *.html, more style is *.css, and words/TAG.json maps its
// English texts to those of a language. The stock words are there too.
func (p *Renderer) With(own fs.FS) (*Renderer, error) {
	other := &Renderer{cfg: p.cfg, scripts: p.scripts, languages: p.languages, matcher: p.matcher}
	return other, other.load(own)
}

// load reads a set of pages, and parses it once for each language.
func (p *Renderer) load(own fs.FS) (err error) {
	css := ":root{--brand:" + p.cfg.Brand.Color + "}\n" + strings.ReplaceAll(layoutCSS, "\r", "")
	if err := readAll(own, "*.css", func(_, source string) error { css += source; return nil }); err != nil {
		return err
	}
	p.styleHash = hashSource(css)
	if p.languages, err = p.loadLanguages(own); err != nil {
		return err
	}
	for _, l := range p.languages {
		l.templates, err = template.New("").Funcs(p.funcs(l, css)).Parse(layoutHTML)
		if err == nil {
			_, err = l.templates.ParseFS(own, "*.html")
		}
		if err != nil {
			return fmt.Errorf("pages: %w", err)
		}
	}
	return nil
}

//nolint:gosec // the style and scripts are ours, with a colour and paths that were validated
func (p *Renderer) funcs(l *Language, css string) template.FuncMap {
	return template.FuncMap{
		"t": l.Text,
		"once": func() template.HTML {
			return template.HTML(`<input type="hidden" name="` + OnceField + `" value="` + random.Token() + `">`)
		},
		"names":       l.names,
		"device":      l.device,
		"lang":        func() string { return l.Tag },
		"rightToLeft": l.rightToLeft,
		"brand":       func() Brand { return p.cfg.Brand },
		"footer":      func() template.HTML { return p.cfg.LoginFooter },
		"style":       func() template.CSS { return template.CSS(css) },
		"script":      func(name string) template.JS { return template.JS(p.scripts[name]) },
		"image":       func(source string) template.URL { return template.URL(imageURL(source)) },
	}
}

// readAll passes each matching file, named without its folder and extension.
func readAll(from fs.FS, pattern string, use func(name, source string) error) error {
	paths, err := fs.Glob(from, pattern)
	if err != nil {
		return fmt.Errorf("pages: %w", err)
	}
	folder, extension, _ := strings.Cut(pattern, "*")
	for _, path := range paths {
		source, err := fs.ReadFile(from, path)
		if err == nil { // a checkout with CRLF endings would change the hashes that browsers compute
			err = use(path[len(folder):len(path)-len(extension)], strings.ReplaceAll(string(source), "\r", ""))
		}
		if err != nil {
			return fmt.Errorf("pages: %s: %w", path, err)
		}
	}
	return nil
}

// Script returns the source of a stock script.
func (p *Renderer) Script(name string) string { return p.scripts[name] }

// Page is one reply.
type Page struct {
	// Template is given Data.
	Template string
	Data     any
	// Replaced, if set, is the host's own drawing of the page.
	Replaced func(io.Writer) error
	// Status defaults to 200, and Language to the request's.
	Status   int
	Language *Language
	// Script names the stock scripts that the template includes, with spaces between.
	Script string
	// Images are the URLs of its pictures, apart from the logo.
	Images []string
	// Public marks a page that has no button which acts for a signed-in user.
	Public bool
	// Fixed marks a page that holds nothing of the host's, and so ignores its CSP.
	Fixed bool
	// Unframed keeps a Fixed page out of every frame, whatever sites the host allows.
	Unframed bool
}

// Show draws a page whole before sending any of it.
func (p *Renderer) Show(w http.ResponseWriter, r *http.Request, page Page) {
	var html bytes.Buffer
	var err error
	if page.Replaced != nil {
		page.Script, err = "", page.Replaced(&html)
	} else {
		err = cmp.Or(page.Language, p.Language(r)).templates.ExecuteTemplate(&html, page.Template, page.Data)
	}
	if err != nil {
		p.cfg.Logger.ErrorContext(r.Context(), "could not draw a page", "page", page.Template, "error", err.Error())
		http.Error(w, principal.ErrResolverFailed.Message(), http.StatusInternalServerError)
		return
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", p.policy(page))
	h.Add("Vary", "Accept-Language")
	w.WriteHeader(cmp.Or(page.Status, http.StatusOK))
	_, _ = html.WriteTo(w) // the client has gone
}
