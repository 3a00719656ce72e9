// The list of files: a tree, or a flat list when it is searched. Only the rows in view exist.

const ROW_HEIGHT = 32;
const SPARE_ROWS = 12;

/** A tree with more entries starts with its folders closed. */
const MOST_OPEN = 200;

/** Deeper folders are not indented further. */
const MOST_INDENTS = 10;

/** @typedef {{ index: number, entry: Entry, name: string, depth: number, children: Row[], parent?: Row, place: number, isOpen: boolean, tally: Tally }} Row */

class FileTree {
  /** @type {Row[]} */
  #top = [];
  /** @type {Row[]} */
  #all = [];
  /** @type {Row[] | undefined} */
  #matches;
  /** @type {Row[]} */
  #shown = [];
  /** @type {Row | undefined} */
  #chosen;
  #rows = element("div", { role: "none" });
  node = element("div", { role: "tree", ariaLabel: "Files", tabIndex: 0 }, this.#rows);

  /**
   * @param {Entry[]} entries
   * @param {(entry: Entry, index: number) => void} onChoice
   */
  constructor(entries, onChoice) {
    this.onChoice = onChoice;
    /** @type {Map<string, Row>} */
    const folders = new Map();
    for (const [index, entry] of entries.entries()) {
      const parent = folders.get(entry.savedAs.replace(/\/?[^/]*$/, ""));
      const name = entry.path.slice((parent?.entry.path.length ?? 0) + 1);
      const [depth, isOpen] = [parent ? parent.depth + 1 : 0, entries.length <= MOST_OPEN];
      const row = { index, entry, name, depth, children: [], parent, place: 0, isOpen, tally: { safe: 0, doubt: 0, lost: 0 } };
      (parent?.children ?? this.#top).push(row);
      if (entry.kind === "directory") folders.set(entry.savedAs, row);
      else for (let above = parent; above; above = above.parent) above.tally[entry.standing] += 1;
    }
    const { compare } = new Intl.Collator("en", { numeric: true });
    /** @param {Row} row */
    const rank = ({ entry }) => (entry.kind === "directory" ? 0 : 1);
    for (const siblings of [this.#top, ...[...folders.values()].map(({ children }) => children)]) {
      siblings.sort((a, b) => rank(a) - rank(b) || compare(a.name, b.name));
      siblings.forEach((row, place) => (row.place = place));
    }
    this.#all = this.#walk(() => true);
    this.node.onscroll = () => this.#draw();
    this.node.onkeydown = (event) => this.#press(event);
    new ResizeObserver(() => this.#draw()).observe(this.node);
    this.#update();
  }

  /**
   * Shows only the files that match, and says how many. Without a test it shows the tree.
   * @param {(entry: Entry, index: number) => boolean} [isMatch]
   */
  filter(isMatch) {
    this.#matches = isMatch && this.#all.filter(({ entry, index }) => entry.kind !== "directory" && isMatch(entry, index));
    this.node.scrollTop = 0;
    this.#update();
    return this.#matches?.length;
  }

  /** @param {(row: Row) => boolean} isOpen */
  #walk(isOpen) {
    const [rows, pending] = [/** @type {Row[]} */ ([]), this.#top.toReversed()];
    for (let row = pending.pop(); row; row = pending.pop()) {
      rows.push(row);
      if (isOpen(row)) for (const child of row.children.toReversed()) pending.push(child);
    }
    return rows;
  }

  #update() {
    this.#shown = this.#matches ?? this.#walk(({ isOpen }) => isOpen);
    this.#rows.style.height = `${this.#shown.length * ROW_HEIGHT}px`;
    this.#draw();
  }

  #draw() {
    const { scrollTop, clientHeight } = this.node;
    const first = Math.max(0, Math.floor(scrollTop / ROW_HEIGHT) - SPARE_ROWS);
    const rows = this.#shown.slice(first, Math.ceil((scrollTop + clientHeight) / ROW_HEIGHT) + SPARE_ROWS);
    this.#rows.replaceChildren(...rows.map((row, offset) => this.#drawRow(row, first + offset)));
    if (this.#chosen && rows.includes(this.#chosen)) this.node.setAttribute("aria-activedescendant", `row-${this.#chosen.index}`);
    else this.node.removeAttribute("aria-activedescendant");
  }

  /**
   * @param {Row} row
   * @param {number} position
   */
  #drawRow(row, position) {
    const { entry, tally } = row;
    const [isFolder, isFlat] = [entry.kind === "directory", Boolean(this.#matches)];
    const worst = tally.lost > 0 ? "lost" : "doubt";
    const sumsUp = isFolder && !row.isOpen && tally[worst] > 0;
    const node = element("div", {
      id: `row-${row.index}`,
      role: "treeitem",
      ariaSelected: String(row === this.#chosen),
      ariaExpanded: isFolder ? String(row.isOpen) : null,
      ariaLevel: String(isFlat ? 1 : row.depth + 1),
      ariaPosInSet: String(1 + (isFlat ? position : row.place)),
      ariaSetSize: String((this.#matches ?? row.parent?.children ?? this.#top).length),
      onclick: () => this.#choose(row, !row.isOpen),
    },
    element("span", "name", isFlat ? entry.path : row.name),
    element("span", "aside", isFolder ? count(tally.safe + tally.doubt + tally.lost, "file") : amount(entry.size)),
    sumsUp ? element("span", `badge ${worst}`, `${tally[worst]} ${STANDINGS[worst]}`) : (!isFolder || entry.standing !== "safe") && badge(entry.standing));
    Object.assign(node.style, { top: `${position * ROW_HEIGHT}px`, height: `${ROW_HEIGHT}px` });
    node.style.setProperty("--depth", String(isFlat ? 0 : Math.min(row.depth, MOST_INDENTS)));
    return node;
  }

  /**
   * @param {Row | undefined} row
   * @param {boolean} [isOpen]
   */
  #choose(row, isOpen = row?.isOpen) {
    if (!row) return;
    if (row !== this.#chosen) this.onChoice(row.entry, row.index);
    this.#chosen = row;
    row.isOpen = Boolean(isOpen);
    const [top, { scrollTop, clientHeight }] = [this.#shown.indexOf(row) * ROW_HEIGHT, this.node];
    this.node.scrollTop = Math.min(top, Math.max(scrollTop, top + ROW_HEIGHT - clientHeight));
    this.#update();
  }

  /** @param {KeyboardEvent} event */
  #press(event) {
    const position = this.#chosen ? this.#shown.indexOf(this.#chosen) : -1;
    const [row, page] = [this.#shown[position], Math.floor(this.node.clientHeight / ROW_HEIGHT)];
    const isFolder = row?.entry.kind === "directory";
    /** @param {number} to */
    const move = (to) => this.#choose(this.#shown[Math.max(0, Math.min(to, this.#shown.length - 1))]);
    /** @type {Record<string, () => void>} */
    const actions = {
      ArrowDown: () => move(position + 1),
      ArrowUp: () => move(position - 1),
      PageDown: () => move(position + page),
      PageUp: () => move(position - page),
      Home: () => move(0),
      End: () => move(Infinity),
      Enter: () => this.#choose(row, !row?.isOpen),
      ArrowRight: () => isFolder && (row.isOpen ? this.#choose(row.children[0]) : this.#choose(row, true)),
      ArrowLeft: () => (isFolder && row.isOpen ? this.#choose(row, false) : !this.#matches && this.#choose(row?.parent)),
    };
    if (!actions[event.key] || event.altKey || event.metaKey) return;
    event.preventDefault();
    actions[event.key]();
  }
}

/**
 * The tab with the list, its search and the preview. `only` narrows the list down from outside.
 * @param {Engine} engine
 * @param {Rescued} rescued
 */
function filesTab(engine, { entries }) {
  const preview = element("section", { className: "card preview", ariaLabel: "The chosen file" },
    element("p", "aside", entries.length > 0 ? "Choose a file to look at it." : "There are no files to show."));
  const files = new FileTree(entries, (entry, index) => showPreview(preview, engine, entry, index));
  const search = element("input", { type: "search", placeholder: "Search names and contents", ariaLabel: "Search names and contents" });
  const standing = element("select", { ariaLabel: "Which files to show" }, new Option("All files", ""),
    ...Object.entries(STANDINGS).map(([value, name]) => new Option(`Only ${name}`, value)));
  const status = element("p", { className: "aside", role: "status" });
  const update = async () => {
    const text = search.value;
    const holders = text && await engine.ask({ ask: "search", text }).then((bytes) => JSON.parse(decoded(bytes)), () => []);
    if (text !== search.value) return;
    const [holds, lower] = [new Set(holders), text.toLowerCase()];
    const found = files.filter(text || standing.value
      ? (entry, index) => [entry.standing, ""].includes(standing.value) && (holds.has(index) || entry.path.toLowerCase().includes(lower))
      : undefined);
    status.textContent = found === undefined ? "" : `${count(found, "file matches", "files match")}.`;
  };
  search.oninput = standing.onchange = update;
  const { job } = engine;
  const deleted = element("input", { type: "checkbox", id: "deleted", checked: Boolean(job.choices.deleted) });
  deleted.onclick = (event) => {
    // The box shows what the list holds, even if the work is cancelled.
    event.preventDefault();
    run({ ...job, choices: { ...job.choices, deleted: job.choices.deleted ? undefined : "on" } });
  };
  const toolbar = element("div", "toolbar", search, standing, element("label", "", deleted, "Include deleted files"));
  return {
    node: element("div", "stack", toolbar, element("div", "browser", files.node, preview), status),
    /** @param {Standing} wanted */
    only(wanted) {
      [search.value, standing.value] = ["", wanted];
      update();
    },
  };
}
