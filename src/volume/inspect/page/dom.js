// Elements and colours. Text only ever becomes a text node, never markup.

/** @param {string} id */
function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} tag
 * @param {string} className
 * @param {...(Node | string)} children
 */
function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

/**
 * @param {string} className
 * @param {() => void} action
 * @param {...(Node | string)} children
 */
function button(className, action, ...children) {
  const node = element("button", className, ...children);
  node.addEventListener("click", action);
  return node;
}

/** @param {string} colour */
function swatch(colour) {
  const node = element("span", "swatch");
  node.style.background = colour;
  return node;
}

/**
 * Marks the one button of the findings or the tree that is chosen.
 * @param {Element | undefined} node
 */
function markCurrent(node) {
  document.querySelector("[aria-current]")?.removeAttribute("aria-current");
  node?.setAttribute("aria-current", "true");
  node?.scrollIntoView({ block: "nearest" });
}

const ALARM = "#e5304f";

/** @type {Record<string, string>} */
const COLOURS = {
  unused: "#8c98ad2e",
  "free list": "#8f9fb8",
  reserved: "#b9a88f",
  data: "#2fb38a",
  index: "#2aa7c9",
  directory: "#4a72f0",
  header: "#a05ce6",
  leaked: "#f2a516",
  "unknown bytes": "#7a1f3d",
  shared: ALARM,
};

/**
 * Files get hues from green to light blue, spread so that neighbours differ.
 * @param {string} use
 * @param {number} owner
 */
function colourOf(use, owner) {
  if (use !== "data" || owner === NOBODY) return COLOURS[use];
  const hue = 95 + ((owner * 0.618034) % 1) * 105;
  return `hsl(${hue.toFixed()} 55% ${42 + (owner % 3) * 7}%)`;
}
