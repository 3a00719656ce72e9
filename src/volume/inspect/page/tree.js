// The file tree. Rows are made only as directories open, a page at a time.

const PAGE_ENTRIES = 200;

const collator = new Intl.Collator("en", { numeric: true });

/**
 * @param {number} a
 * @param {number} b
 */
function byName(a, b) {
  return collator.compare(entries[a][1], entries[b][1]);
}

class FileTree {
  /** @type {Map<number, HTMLElement>} */
  rows = new Map();
  /** For each open directory, what adds its next page. @type {Map<number, () => boolean>} */
  pagers = new Map();
  troubled = new Set(facts.findings.filter(({ severity }) => severity === "error").map(({ entry }) => entry));

  /** @param {(id: number) => void} onChoose */
  constructor(onChoose) {
    this.onChoose = onChoose;
    this.search = /** @type {HTMLInputElement} */ (byId("search"));
    this.search.addEventListener("input", () => this.reset());
    this.reset();
  }

  reset() {
    const wanted = this.search.value.toLowerCase();
    const list = byId("tree");
    this.rows.clear();
    this.pagers.clear();
    list.replaceChildren();
    if (!wanted) {
      list.append(this.row(ROOT, "/"));
      this.expand(ROOT, true);
      return;
    }
    const matches = [...entries.keys()].filter((id) => entries[id][1].toLowerCase().includes(wanted));
    if (matches.length === 0) list.append(element("p", "aside", "No name matches."));
    this.paginate(list, matches, pathOf);
  }

  /**
   * @param {number} id
   * @param {string} label
   */
  row(id, label) {
    const [, , kind, , size, contents] = entries[id];
    const children = childrenOf.get(id)?.length ?? 0;
    const opens = children > 0 && !this.search.value;
    const choose = () => {
      if (opens) this.expand(id, row.ariaExpanded === "false" || !row.ariaCurrent);
      this.onChoose(id);
    };
    const row = button(this.troubled.has(id) || contents?.[0] === "damaged" ? "entry troubled" : "entry", choose,
      swatch(colourOf(kind === "d" ? "directory" : "data", id)),
      element("span", "label", label),
      element("span", "aside", kind === "d" ? count(children, "entry") : count(size, "byte")));
    if (contents) row.title = contents.join(": ");
    if (opens) row.ariaExpanded = "false";
    this.rows.set(id, row);
    return row;
  }

  /**
   * @param {number} id
   * @param {boolean} open
   */
  expand(id, open) {
    const row = this.rows.get(id);
    if (!row?.ariaExpanded) return;
    if (!this.pagers.has(id)) {
      const list = element("div", "children");
      row.after(list);
      const children = (childrenOf.get(id) ?? []).toSorted(byName);
      this.pagers.set(id, this.paginate(list, children, (child) => entries[child][1]));
    }
    row.ariaExpanded = String(open);
    row.nextElementSibling?.toggleAttribute("hidden", !open);
  }

  /**
   * Shows the first page of `ids`. The result adds the next, and tells whether there was one.
   * @param {HTMLElement} list
   * @param {number[]} ids
   * @param {(id: number) => string} labelOf
   */
  paginate(list, ids, labelOf) {
    let shown = 0;
    const addPage = () => {
      const page = ids.slice(shown, shown + PAGE_ENTRIES);
      shown += page.length;
      more.remove();
      more.textContent = `${(ids.length - shown).toLocaleString("en")} more…`;
      list.append(...page.map((id) => this.row(id, labelOf(id))), ...(shown < ids.length ? [more] : []));
      return page.length > 0;
    };
    const more = button("entry aside", addPage);
    addPage();
    return addPage;
  }

  /**
   * Opens the way to an entry, as far as that takes only a few pages, and gives its row.
   * @param {number} id
   */
  reveal(id) {
    const MOST_PAGES = 10;
    for (const step of lineage(id).slice(1)) {
      const [parent] = entries[step];
      this.expand(parent, true);
      for (let page = 0; page < MOST_PAGES && !this.rows.has(step); page++) this.pagers.get(parent)?.();
    }
    return this.rows.get(id);
  }
}
