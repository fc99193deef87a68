// On a narrow screen the contents are a drawer over the page. Close it once a section is chosen.
document.addEventListener("click", (event) => {
  event.target.closest("dialog a[href^='#']")?.closest("dialog").close();
});
