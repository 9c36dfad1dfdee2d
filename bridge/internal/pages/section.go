package pages

import (
	"html/template"
	"net/http"
	"strings"
)

// Section draws one template as a part of another renderer's page. That page has only the layout's style.
func (p *Renderer) Section(r *http.Request, name string, data any) (template.HTML, error) {
	var html strings.Builder
	err := p.Language(r).templates.ExecuteTemplate(&html, name, data)
	return template.HTML(html.String()), err //nolint:gosec // html/template has escaped it
}
