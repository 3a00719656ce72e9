// Appended to a page by inspect-page.sh. Uses it as a person would, and leaves a verdict in the title.

/** @param {string} selector */
const all = (selector) => /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);
const detail = () => all("#detail")[0].textContent ?? "";

/**
 * @param {unknown} condition
 * @param {string} claim
 */
function expect(condition, claim) {
  if (!condition) throw new Error(claim);
}

/** @param {string} name */
function search(name) {
  const box = /** @type {HTMLInputElement} */ (all("#search")[0]);
  box.value = name;
  box.dispatchEvent(new Event("input"));
}

function drive() {
  const canvas = /** @type {HTMLCanvasElement} */ (all("#map")[0]);
  all(".finding")[0].click();
  expect(all(".chain .loop").length === 1, "the cycle is drawn");
  expect(all("tr.marked ins").length > 0, "the planned repair is shown at the damaged field");
  const chosen = canvas.toDataURL();

  dispatchEvent(new KeyboardEvent("keydown", { key: "Escape" }));
  expect(canvas.toDataURL() !== chosen, "a choice lights up the map");
  expect(all(".entry").length < 500, "the tree is built a page at a time");

  search("<");
  expect(all(".entry").length === 2, "the search finds the two hostile names");
  for (const row of all(".entry")) row.click();
  expect(detail().includes("/<script>"), "a hostile name is shown as text");
  expect(all("img").length === 0 && all("script").length === 3, "no name became an element");

  const { left, top } = canvas.getBoundingClientRect();
  canvas.dispatchEvent(new MouseEvent("click", { clientX: left + 1, clientY: top + 1 }));
  expect(detail().startsWith("block 1reserved"), "the first cell is the boot sector");
}

try {
  drive();
  document.title = "verdict: ok";
} catch (error) {
  document.title = `verdict: ${error}`;
}
