// The data that `html.rs` embeds, and questions about it. Offsets are bytes from the start of the
// file system. Entries are numbered from 0, the root.

/**
 * @typedef {[parent: number, name: string, kind: "f" | "d" | "l", mode: number, size: number, contents: ?Judgement]} Entry
 * @typedef {[verdict: "damaged" | "unknown" | "plausible" | "verified", reason: string]} Judgement
 * @typedef {[start: number, length: number, use: number, owner: number]} Stretch
 * @typedef {[start: number, length: number, owner: number, name: string, value: string, planned?: string]} Field
 * @typedef {[start: number, length: number, hex: string]} Excerpt Its hex leaves out trailing zeros.
 * @typedef {[owner: number, kind: "loop" | "broken" | "ancestor", to: number]} Ending
 * @typedef {{start: number, end: number}} Extent
 */

/**
 * @typedef {object} Finding
 * @property {string} rule
 * @property {string} meaning
 * @property {string} basis
 * @property {"error" | "warning" | "note"} severity
 * @property {number} offset
 * @property {number} length
 * @property {number} entry
 * @property {string} message
 * @property {string[]} details
 * @property {?string} repair
 * @property {?string} grade
 * @property {?string} obstacle
 */

/**
 * @typedef {object} Facts
 * @property {string} name
 * @property {?string} location
 * @property {string} format
 * @property {string} label
 * @property {string} dialect
 * @property {string} unit
 * @property {number} unitBytes
 * @property {number} firstUnit
 * @property {number} unnumbered How many units at the start have no address.
 * @property {number} used
 * @property {number} total
 * @property {number} length
 * @property {number} cellBytes
 * @property {string[]} uses
 * @property {number} errors
 * @property {string[]} remarks
 * @property {Finding[]} findings
 * @property {Ending[]} endings
 * @property {Excerpt[]} bytes
 * @property {Excerpt[]} planned What a repair would write.
 */

/**
 * `spans` cover every byte once, in order. `regions` are each owner's blocks in chain order.
 * @type {{facts: Facts, entries: Entry[], spans: Stretch[], regions: Stretch[], fields: Field[]}}
 */
const { facts, entries, spans, regions, fields } = JSON.parse(
  document.getElementById("data")?.textContent ?? "",
);

/** No entry; as an owner of blocks, the free list. */
const NOBODY = -1;
const ROOT = 0;

/**
 * @template T
 * @param {Iterable<T>} items
 * @param {(item: T) => number} keyOf
 * @returns {Map<number, T[]>}
 */
function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}

const chains = groupBy(regions, ([, , , owner]) => owner);
const childrenOf = groupBy(entries.keys(), (id) => (id === ROOT ? NOBODY : entries[id][0]));
const endings = new Map(facts.endings.map((ending) => [ending[0], ending]));

/**
 * How many of `rows`, which are in order of start, start before `offset`.
 * @param {ReadonlyArray<Stretch | Field | Excerpt>} rows
 * @param {number} offset
 */
function countBefore(rows, offset) {
  let [low, high] = [0, rows.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (rows[middle][0] < offset) low = middle + 1;
    else high = middle;
  }
  return low;
}

/**
 * @template {Stretch | Field | Excerpt} T
 * @param {T[]} rows
 * @param {number} offset
 * @returns {T | undefined}
 */
function rowAt(rows, offset) {
  const row = rows[countBefore(rows, offset + 1) - 1];
  return row && offset < row[0] + row[1] ? row : undefined;
}

/**
 * Two hex digits, unless the page does not hold that byte.
 * @param {Excerpt[]} excerpts
 * @param {number} offset
 */
function hexAt(excerpts, offset) {
  const excerpt = rowAt(excerpts, offset);
  if (!excerpt) return undefined;
  const digit = 2 * (offset - excerpt[0]);
  return excerpt[2].slice(digit, digit + 2) || "00";
}

/**
 * The root, each directory on the way, and the entry.
 * @param {number} id
 */
function lineage(id) {
  const line = [id];
  while (id !== ROOT) line.push((id = entries[id][0]));
  return line.reverse();
}

/** @param {number} id */
function pathOf(id) {
  return lineage(id).map((step) => entries[step][1]).join("/") || "/";
}

/**
 * The number by which the format knows the unit at `offset`.
 * @param {number} offset
 */
function addressOf(offset) {
  if (facts.unitBytes === 1) return `0x${offset.toString(16)}`;
  const index = Math.floor(offset / facts.unitBytes) - facts.unnumbered;
  return index < 0 ? "-" : String(index + facts.firstUnit);
}

/** @param {Stretch} stretch */
function describe([, , use, owner]) {
  return owner === NOBODY ? facts.uses[use] : `${facts.uses[use]} of ${pathOf(owner)}`;
}

/**
 * @param {Stretch | Field} row
 * @returns {Extent}
 */
function extentOf([start, length]) {
  return { start, end: start + length };
}

/**
 * @param {number} number
 * @param {string} noun
 */
function count(number, noun) {
  const plural = noun.replace(/ry$/, "rie") + "s";
  return `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
}
