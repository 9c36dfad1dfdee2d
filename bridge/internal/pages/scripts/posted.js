// A browser will not go back to a page that answered a form, and shows an error of its own.
// This makes the page's place in the history a plain link: to the URL that the page names, or else to its own.
history.replaceState(null, "", document.querySelector("[data-page-url]")?.dataset.pageUrl || location.href);
