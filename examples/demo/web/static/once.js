// The bridge's routes know a form that is sent twice. The demo's own do not, so a second click is ignored here.
(() => {
  let sent = 0;
  addEventListener("pageshow", () => { sent = 0; });
  addEventListener("submit", (event) => {
    if (event.defaultPrevented) return;
    if (Date.now() - sent < 5000) event.preventDefault();
    else sent = Date.now();
  });
})();
