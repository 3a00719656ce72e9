// A chain as boxes and arrows. A cycle is an arrow that runs back underneath them.

/**
 * @typedef {object} Box
 * @property {string} label
 * @property {string} [colour]
 * @property {string} [className]
 * @property {() => void} [choose]
 */

const BOX_HEIGHT = 26;
const BOX_GAP = 24;
/** How many boxes are kept at either end of a long chain. */
const BOXES_AT_AN_END = 3;

/**
 * @param {string} tag
 * @param {Record<string, string | number>} attributes
 * @param {...(Node | string)} children
 */
function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, String(value));
  node.append(...children);
  return node;
}

/**
 * The boxes of `length` links, with a gap for each long stretch away from the ends and the loop.
 * @param {number} length
 * @param {(index: number) => Box} boxAt
 * @param {number | undefined} loopTo
 */
function abridge(length, boxAt, loopTo) {
  /** @param {number} index */
  const isKept = (index) =>
    length <= 4 * BOXES_AT_AN_END || index === loopTo ||
    index < BOXES_AT_AN_END || index >= length - BOXES_AT_AN_END;
  /** @type {Box[]} */
  const boxes = [];
  let loopBox;
  let skipped = 0;
  for (let index = 0; index < length; index++) {
    if (!isKept(index)) {
      skipped++;
      continue;
    }
    if (skipped > 0) boxes.push({ label: `${skipped.toLocaleString("en")} more`, className: "gap" });
    skipped = 0;
    if (index === loopTo) loopBox = boxes.length;
    boxes.push(boxAt(index));
  }
  return { boxes, loopBox };
}

/**
 * @param {Box[]} boxes
 * @param {number | undefined} loopBox
 */
function drawBoxes(boxes, loopBox) {
  const middle = BOX_HEIGHT / 2 + 1;
  const bottom = BOX_HEIGHT + 1;
  const parts = [];
  const centres = [];
  let x = 1;
  for (const [index, { label, colour = "", className = "", choose }] of boxes.entries()) {
    if (index > 0) {
      const d = `M${x + 3} ${middle}h${BOX_GAP - 6}m-5 -4l5 4l-5 4`;
      parts.push(shape("path", { d, class: className === "nowhere" ? "bad" : "" }));
      x += BOX_GAP;
    }
    const width = Math.max(40, 16 + 7.3 * label.length);
    const box = shape("g", { class: className },
      shape("rect", { x, y: 1, width, height: BOX_HEIGHT, rx: 6, fill: colour, stroke: colour }),
      shape("text", { x: x + width / 2, y: middle }, label));
    if (choose) box.addEventListener("click", choose);
    parts.push(box);
    centres.push(x + width / 2);
    x += width;
  }
  let height = bottom + 1;
  if (loopBox !== undefined) {
    const to = centres[loopBox];
    const d = `M${x} ${middle}h6q10 0 10 10v14q0 10 -10 10H${to + 10}q-10 0 -10 -10V${bottom + 3}m-4 5l4 -5l4 5`;
    parts.push(shape("path", { d, class: "bad loop" }));
    x += 18;
    height += 23;
  }
  return shape("svg", { class: "chain", width: x + 1, viewBox: `0 0 ${x + 1} ${height}` }, ...parts);
}

/**
 * The blocks of `owner`, unless it has none.
 * @param {number} owner
 * @param {(offset: number) => void} onChoose
 */
function drawChain(owner, onChoose) {
  const [, kind, to = 0] = endings.get(owner) ?? [];
  if (kind === "ancestor") return drawAncestry(owner, to);
  const chain = chains.get(owner);
  if (!chain) return undefined;
  /** @param {number} index */
  const boxAt = (index) => {
    const [start, length, use] = chain[index];
    const label = facts.unitBytes === 1 ? `${addressOf(start)} +${length}` : addressOf(start);
    const colour = colourOf(facts.uses[rowAt(spans, start)?.[2] ?? use], owner);
    return { label, colour, choose: () => onChoose(start) };
  };
  const { boxes, loopBox } = abridge(chain.length, boxAt, kind === "loop" ? to : undefined);
  if (kind === "broken") boxes.push({ label: `${to} ?`, className: "nowhere" });
  return drawBoxes(boxes, loopBox);
}

/**
 * The directories down to one that leads back to `ancestor`.
 * @param {number} directory
 * @param {number} ancestor
 */
function drawAncestry(directory, ancestor) {
  const line = lineage(directory);
  /** @param {number} index */
  const boxAt = (index) => ({ label: `${entries[line[index]][1].slice(0, 20)}/`, colour: COLOURS.directory });
  const { boxes, loopBox } = abridge(line.length, boxAt, line.indexOf(ancestor));
  return drawBoxes(boxes, loopBox);
}
