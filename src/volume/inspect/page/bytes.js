// Decoded bytes: a row for each field, with what the planned repair makes of it.

const ROW_BYTES = 16;
/** How much of a long extent is shown at a time. */
const PAGE_BYTES = 512;
const MOST_PLANNED_ROWS = 20;

/**
 * @param {Extent} extent
 * @param {Extent} [marked]
 * @param {number} [firstPage] How much is shown at first.
 */
function drawBytes({ start, end }, marked, firstPage = PAGE_BYTES) {
  const table = element("table", "");
  let position = start;
  const more = button("tool", () => showPage(PAGE_BYTES), "Show more");
  /** @param {number} length */
  function showPage(length) {
    position = appendRows(table, { start: position, end: Math.min(end, position + length) }, marked);
    more.hidden = position >= end;
  }
  showPage(firstPage);
  return element("div", "", table, more);
}

/**
 * The fields outside `shown` that the planned repair changes, if there are any.
 * @param {Extent} shown
 */
function drawPlan(shown) {
  /** @param {Field} field */
  const isWanted = ([start, , , , , planned]) => planned !== undefined && (start < shown.start || start >= shown.end);
  const changed = fields.filter(isWanted);
  const rows = changed.slice(0, MOST_PLANNED_ROWS).map((field) => row(extentOf(field), fieldNote(field), undefined));
  const rest = changed.length > rows.length ? `and ${changed.length - rows.length} more` : "";
  return rows.length > 0 ? element("div", "", element("table", "", ...rows), element("p", "aside", rest)) : undefined;
}

/**
 * Gives the offset that the rows reach.
 * @param {HTMLElement} table
 * @param {Extent} extent
 * @param {Extent | undefined} marked
 */
function appendRows(table, { start, end }, marked) {
  let position = start;
  for (const field of fields.slice(countBefore(fields, start), countBefore(fields, end))) {
    const extent = extentOf(field);
    table.append(...plainRows({ start: position, end: extent.start }, marked));
    table.append(row(extent, fieldNote(field), marked));
    position = Math.max(position, extent.end);
  }
  table.append(...plainRows({ start: position, end }, marked));
  return Math.max(position, end);
}

/** @param {Field} field */
function fieldNote([, , owner, name, value, planned]) {
  return [
    element("b", "", name), ` = ${value}`,
    planned === undefined ? "" : element("ins", "", ` → ${planned}`),
    owner === NOBODY ? "" : element("span", "aside", `  ${pathOf(owner)}`),
  ];
}

/**
 * Rows that repeat the one above, and bytes that the page lacks, become a single remark.
 * @param {Extent} extent
 * @param {Extent | undefined} marked
 */
function* plainRows({ start, end }, marked) {
  let above = "";
  let skipped = 0;
  const remark = () => {
    const text = `${count(skipped, "more byte")} ${above ? "of the same" : "that this page leaves out"}`;
    return element("tr", "aside", element("td", "", "*"), element("td", "", text), element("td", ""));
  };
  for (let offset = start; offset < end; offset += ROW_BYTES) {
    const extent = { start: offset, end: Math.min(end, offset + ROW_BYTES) };
    const digits = offsetsIn(extent).map((at) => hexAt(facts.bytes, at) ?? "");
    const isPlanned = offsetsIn(extent).some((at) => hexAt(facts.planned, at));
    if (digits.join("") !== above || isPlanned) {
      if (skipped > 0) yield remark();
      above = digits.join("");
      skipped = 0;
      if (above) {
        yield row(extent, [element("span", "aside", digits.map(visible).join(""))], marked);
        continue;
      }
    }
    skipped += extent.end - extent.start;
  }
  if (skipped > 0) yield remark();
}

/** @param {string} digits */
function visible(digits) {
  const byte = parseInt(digits, 16);
  return byte >= 0x20 && byte < 0x7f ? String.fromCharCode(byte) : ".";
}

/** @param {Extent} extent */
function offsetsIn({ start, end }) {
  return Array.from({ length: end - start }, (_, index) => start + index);
}

/**
 * @param {Extent} extent
 * @param {(Node | string)[]} note
 * @param {Extent | undefined} marked
 */
function row(extent, note, marked) {
  const shown = offsetsIn({ start: extent.start, end: Math.min(extent.end, extent.start + ROW_BYTES) });
  const old = shown.map((at) => hexAt(facts.bytes, at) ?? "··");
  const planned = shown.map((at, index) => hexAt(facts.planned, at) ?? old[index]);
  const cut = extent.end - extent.start > ROW_BYTES ? " …" : "";
  const hex = element("td", "", (old.join(" ") + cut).padEnd(3 * ROW_BYTES + 1));
  if (planned.join() !== old.join()) hex.append("\n", element("ins", "", planned.join(" ")));
  const isMarked = marked && marked.start < extent.end && extent.start < marked.end;
  const offset = element("td", "", extent.start.toString(16).padStart(8, "0"));
  return element("tr", isMarked ? "marked" : "", offset, hex, element("td", "", ...note));
}
