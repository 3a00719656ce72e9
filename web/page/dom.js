// Elements and downloads. Text only ever becomes a text node, never markup.

/** @typedef {Node | string | false | null | undefined} Child */

/** @param {string} id */
const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @param {Child[]} children */
const present = (children) => /** @type {(Node | string)[]} */ (children.filter(Boolean));

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {string | Partial<HTMLElementTagNameMap[Tag]>} properties A string names its classes.
 * @param {...Child} children
 */
function element(tag, properties, ...children) {
  const node = document.createElement(tag);
  Object.assign(node, typeof properties === "string" ? { className: properties } : properties);
  node.append(...present(children));
  return node;
}

/**
 * @param {string} className
 * @param {() => unknown} action
 * @param {...Child} children
 */
const button = (className, action, ...children) =>
  element("button", { className, type: "button", onclick: () => action() }, ...children);

/**
 * @param {"ul" | "ol"} tag
 * @param {(Child | Child[])[]} items
 */
const list = (tag, items) =>
  element(tag, "", ...items.filter(Boolean).map((item) => element("li", "", ...[item].flat())));

/** @param {string} text */
const code = (text) => element("code", "", text);

/** @param {string} text The heading of a view, which takes the focus when that is shown. */
const title = (text) => element("h1", { tabIndex: -1 }, text);

/**
 * @param {string} name
 * @param {Uint8Array<ArrayBuffer>} bytes
 */
function download(name, bytes) {
  // With any other type, a browser might show it, and run what it holds.
  const href = URL.createObjectURL(new Blob([bytes], { type: "application/octet-stream" }));
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
