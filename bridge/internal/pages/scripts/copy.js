// A button copies the value before it. Without this script it stays hidden, and a click on the value selects it.
for (const button of document.querySelectorAll("button[data-copied]")) {
  const value = button.previousElementSibling, label = button.textContent;
  button.hidden = false;
  button.addEventListener("click", async () => {
    getSelection().selectAllChildren(value);
    const copied = await navigator.clipboard?.writeText(value.textContent).then(() => true, () => false);
    if (copied || document.execCommand("copy")) { // a frame, or plain HTTP, has only the older way
      button.textContent = button.dataset.copied;
      setTimeout(() => { button.textContent = label; }, 2000);
    }
  });
}
// A secret that is shown once must not come back with the Back button.
addEventListener("pagehide", () => {
  for (const secret of document.querySelectorAll("[data-once]")) {
    secret.textContent = "\u2022".repeat(8);
    secret.nextElementSibling.hidden = true;
  }
});
