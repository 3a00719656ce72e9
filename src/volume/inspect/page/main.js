// Ties the panels together: whatever is chosen in one is shown in the others.

const BADGES = { damaged: "error", unknown: "note", plausible: "note", verified: "good" };

const blockMap = new BlockMap(chooseOffset);
const fileTree = new FileTree(chooseEntry);

/** @param {...(Node | string | null | undefined)} parts */
function showDetail(...parts) {
  byId("detail").replaceChildren(...parts.filter((part) => part !== null && part !== undefined));
  byId("detail").scrollTop = 0;
}

/**
 * @param {string} title
 * @param {Node | undefined} body
 */
function section(title, body) {
  return body && element("div", "", element("h3", "", title), body);
}

/**
 * Lights up the blocks of `owner` on the map, and gives their drawing.
 * @param {number | undefined} owner
 * @param {Extent} [focus]
 */
function showChain(owner, focus) {
  if (owner === undefined) {
    blockMap.show({ chain: focus ? [focus] : [], focus });
    return undefined;
  }
  const chain = (chains.get(owner) ?? []).map(extentOf);
  const [, kind, to] = endings.get(owner) ?? [];
  blockMap.show({ chain, focus, loopTo: kind === "loop" ? to : undefined });
  const title = owner === NOBODY ? "Free list" : `Chain of ${pathOf(owner)}`;
  return section(title, drawChain(owner, (offset) => chooseOffset(offset, owner)));
}

/**
 * Everything whose chain holds `offset`.
 * @param {number} offset
 */
function ownersAt(offset) {
  const holding = regions.filter(([start, length]) => start <= offset && offset < start + length);
  return [...new Set(holding.map(([, , , owner]) => owner))];
}

/**
 * The fields that describe an entry: the first run of its own outside its blocks.
 * @param {number} id
 * @returns {Extent | undefined}
 */
function recordOf(id) {
  const starts = new Set(chains.get(id)?.map(([start]) => start));
  /** @param {Field} field */
  const isRecord = ([start, , owner]) => owner === id && !starts.has(start - (start % facts.unitBytes));
  const own = fields.filter(isRecord).map(extentOf);
  return own.length > 0 ? { start: own[0].start, end: own[own.length - 1].end } : undefined;
}

/** @param {number} id */
function chooseEntry(id) {
  const [, , kind, mode, size, contents] = entries[id];
  const what = { d: "directory", f: `file of ${count(size, "byte")}`, l: "link" }[kind];
  const record = recordOf(id);
  const first = chains.get(id)?.[0];
  markCurrent(fileTree.reveal(id));
  showDetail(
    element("h2", "", pathOf(id), element("span", "aside", `${what}, mode ${mode}`)),
    contents && element("p", "repair", element("span", `badge ${BADGES[contents[0]]}`, contents[0]), contents[1]),
    ...facts.findings.filter(({ entry }) => entry === id).map(findingButton),
    showChain(id),
    section("Entry", record && drawBytes(record)),
    section("Contents", first && drawBytes(extentOf(first))),
  );
}

/**
 * @param {number} offset
 * @param {number} [owner] Whose chain to show, where several hold the offset.
 */
function chooseOffset(offset, owner) {
  const MOST_OWNERS = 8;
  const span = rowAt(spans, offset);
  if (!span) return;
  const owners = ownersAt(offset);
  owner ??= owners[0];
  const start = rowAt(fields, offset)?.[0] ?? offset;
  const end = facts.unitBytes === 1 ? extentOf(span).end : Math.min(facts.length, offset + facts.unitBytes);
  /** @param {number} other */
  const ownerButton = (other) =>
    button("tool", () => chooseOffset(offset, other), other === NOBODY ? "free list" : pathOf(other));
  markCurrent(owner === undefined || owner === NOBODY ? undefined : fileTree.reveal(owner));
  showDetail(
    element("h2", "", `${facts.unit} ${addressOf(offset)}`, element("span", "aside", describe(span)),
      ...(owners.length > 1 ? owners.slice(0, MOST_OWNERS).map(ownerButton) : [])),
    showChain(owner, { start: offset, end: offset + 1 }),
    section("Bytes", drawBytes({ start, end })),
  );
}

/** @param {Finding} finding */
function chooseFinding(finding) {
  const focus = { start: finding.offset, end: finding.offset + finding.length };
  const shown = surroundings(focus);
  const owner = finding.entry === NOBODY ? ownersAt(finding.offset)[0] : finding.entry;
  if (finding.entry !== NOBODY) fileTree.reveal(finding.entry);
  markCurrent(byId("findings").children[facts.findings.indexOf(finding)]);
  showDetail(
    element("h2", "", element("span", `badge ${finding.severity}`, finding.severity), finding.message),
    element("p", "aside", `${finding.rule} (${finding.basis}): ${finding.meaning}`),
    ...finding.details.map((detail) => element("p", "", detail)),
    repairOf(finding),
    showChain(owner, focus),
    section(`At ${facts.unit} ${addressOf(focus.start)}`, drawBytes(shown, focus, 6 * ROW_BYTES)),
    section("Other fields that the repair of this image changes", drawPlan(shown)),
  );
}

/**
 * `focus` with a few fields before it, and what follows in its block.
 * @param {Extent} focus
 */
function surroundings({ start, end }) {
  const CONTEXT = 32;
  const floor = facts.unitBytes === 1 ? (rowAt(spans, start)?.[0] ?? 0) : start - (start % facts.unitBytes);
  const before = fields[countBefore(fields, Math.max(floor, start - CONTEXT))]?.[0] ?? start;
  return { start: Math.min(before, start), end: Math.min(facts.length, end + 2 * CONTEXT) };
}

/** @param {Finding} finding */
function repairOf({ repair, grade, obstacle }) {
  if (repair) return element("p", "repair", element("span", `badge ${grade}`, `${grade} repair`), repair);
  return obstacle && element("p", "repair", element("span", "badge error", "no repair"), obstacle);
}

/** @param {Finding} finding */
function findingButton(finding) {
  const choose = () => chooseFinding(finding);
  return button(`finding ${finding.severity}`, choose, element("code", "", finding.rule), finding.message);
}

function chooseNothing() {
  const header = spans.find(([, , use]) => facts.uses[use] === "header");
  markCurrent(undefined);
  showDetail(
    element("p", "aside", "Choose a finding, a file or a cell of the map. Escape comes back here."),
    showChain(undefined),
    section("Header", header && drawBytes(extentOf(header))),
  );
}

function showSummary() {
  const files = entries.filter(([, , kind]) => kind === "f").length;
  document.title = `${facts.name} · fsvet inspect`;
  byId("name").textContent = facts.name;
  byId("facts").textContent = [
    facts.location ? `${facts.format} in ${facts.location}` : facts.format,
    facts.label && `label “${facts.label}”`,
    count(files, "file"),
    `${facts.used.toLocaleString("en")} of ${count(facts.total, facts.unit)} used`,
    facts.dialect,
  ].filter(Boolean).join(" · ");
  const damaged = [...entries.keys()].filter((id) => entries[id][5]?.[0] === "damaged");
  byId("verdict").textContent = (facts.errors > 0 ? count(facts.errors, "error") : "no errors")
    + (damaged.length > 0 ? `, ${count(damaged.length, "damaged file")}` : "");
  byId("verdict").classList.add(facts.errors + damaged.length > 0 ? "error" : "good");

  const remarks = facts.findings.length + damaged.length > 0 ? facts.remarks : ["Nothing to report.", ...facts.remarks];
  for (const finding of facts.findings) byId("findings").append(findingButton(finding));
  for (const id of damaged.slice(0, PAGE_ENTRIES)) {
    const title = element("code", "", "looks damaged");
    byId("findings").append(button("finding warning", () => chooseEntry(id), title, pathOf(id)));
  }
  byId("findings").append(...remarks.map((remark) => element("p", "aside", remark)));

  byId("scale").textContent = `${count(facts.cellBytes / facts.unitBytes, facts.unit)} a cell`;
  for (const [use, own] of [...groupBy(spans, (span) => span[2])].sort(([a], [b]) => b - a)) {
    const units = Math.ceil(own.reduce((sum, [, length]) => sum + length, 0) / facts.unitBytes);
    const amount = element("span", "aside", units.toLocaleString("en"));
    byId("legend").append(element("span", "", swatch(COLOURS[facts.uses[use]]), ` ${facts.uses[use]} `, amount));
  }
}

showSummary();
addEventListener("keydown", ({ key }) => key === "Escape" && chooseNothing());
if (facts.findings[0]?.severity === "error") chooseFinding(facts.findings[0]);
else chooseNothing();
