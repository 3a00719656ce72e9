// The three things that a job can end in: a rescue, a choice to make, or a failure.

const TABS = { files: "Files", repair: "Repaired image", more: "Get more back", inspect: "Findings and bytes" };

/** @typedef {keyof typeof TABS} Tab */

/** How many files without a file system are offered. */
const MOST_OTHERS = 200;

/**
 * Options, reads and a mapfile were meant for the one that was chosen before.
 * @param {Job} job
 */
const chooseAnother = ({ files }) => run({ files: files.filter(({ role }) => role !== "read" && role !== "mapfile"), choices: {} });

/**
 * Each panel is made when it is first shown, since some take work.
 * @param {Record<Tab, () => Promise<Node | undefined>>} makers They give nothing if they are cancelled.
 */
function tabs(makers) {
  const names = /** @type {Tab[]} */ (Object.keys(TABS));
  /** @type {Partial<Record<Tab, Node>>} */
  const made = {};
  const panel = element("div", { id: "panel", role: "tabpanel" });
  const buttons = names.map((name) => element("button", { id: `tab-${name}`, role: "tab", onclick: () => select(name) }, TABS[name]));
  /** @param {Tab} name */
  async function select(name) {
    const node = (made[name] ??= await makers[name]());
    if (!node) return;
    buttons.forEach((tab, index) => {
      [tab.ariaSelected, tab.tabIndex] = names[index] === name ? ["true", 0] : ["false", -1];
      tab.setAttribute("aria-controls", panel.id);
    });
    panel.setAttribute("aria-labelledby", `tab-${name}`);
    if (node.parentNode !== panel) panel.replaceChildren(node);
  }
  const bar = element("div", { role: "tablist", ariaLabel: "Views of the drive" }, ...buttons);
  bar.onkeydown = ({ key, target }) => {
    const index = buttons.findIndex((tab) => tab === target);
    const to = { ArrowLeft: index - 1, ArrowRight: (index + 1) % names.length }[key];
    if (to !== undefined) buttons.at(to)?.focus();
  };
  select("files");
  return {
    nodes: [bar, panel],
    /** @param {Tab} name */
    async reveal(name) {
      await select(name);
      bar.scrollIntoView();
      buttons[names.indexOf(name)].focus();
    },
  };
}

/**
 * @param {Rescued} rescued
 * @param {Uint8Array<ArrayBuffer>} page
 */
function inspectTab({ name }, page) {
  const frame = element("iframe", { title: "Findings, block map and bytes" });
  frame.sandbox.add("allow-scripts");
  frame.srcdoc = decoded(page);
  return element("div", "stack", frame, element("p", "buttons", button("", () => download(`${name}.html`, page), "Download this view")));
}

/**
 * @param {Engine} engine
 * @param {Rescued} rescued
 * @param {Tally} [before] The count before the last change to the job.
 */
function rescueView(engine, rescued, before) {
  const { job } = engine;
  const [tally, files] = [tallyOf(rescued), filesTab(engine, rescued)];
  /** @type {(ask: "repair" | "inspect", draw: (bytes: Uint8Array<ArrayBuffer>) => Node) => Promise<Node | undefined>} */
  const asking = async (ask, draw) => {
    const answer = await working(() => engine.ask({ ask }), engine);
    if (!(answer instanceof Error)) return answer && draw(answer);
    return element("div", "card", element("h2", "", ask === "repair" ? "It cannot be repaired" : "There is no structure to show"),
      element("p", "", "You can still download the files."), element("pre", "quote", answer.message));
  };
  const { nodes, reveal } = tabs({
    files: async () => files.node,
    repair: () => asking("repair", (bytes) => repairTab(engine, rescued, JSON.parse(decoded(bytes)))),
    more: async () => moreTab(job),
    inspect: () => asking("inspect", (bytes) => inspectTab(rescued, bytes)),
  });
  /** @param {Standing} standing */
  const showOnly = (standing) => (files.only(standing), reveal("files"));
  /** @type {(standing: Standing, caption: string) => HTMLElement} */
  const tile = (standing, caption) => button(`tile ${tally[standing] > 0 ? standing : "none"}`, () => showOnly(standing),
    element("strong", "", `${tally[standing].toLocaleString("en")} ${STANDINGS[standing]}`), " ", caption);
  const saveAll = () => downloadFrom(engine, { ask: "zip", report: reportText(rescued) }, `${rescued.name.replace(/\.[^.]*$/, "")}-rescued.zip`);
  const hasFiles = tally.safe + tally.doubt + tally.lost > 0;
  const steps = [
    hasFiles && "Download the files, and keep them somewhere safe.",
    tally.doubt > 0 && [button("link", () => showOnly("doubt"), "Look at the files in doubt"), ", and see whether they are right."],
    tally.doubt + tally.lost > 0 || mayLackFiles(rescued)
      ? ["If you have a backup, the original files or the chip, ", button("link", () => reveal("more"), "get more back"), "."]
      : !job.choices.deleted && "If you miss a file, tick “Include deleted files” below.",
    isPiecedTogether(rescued.report) ? "Too little is left to repair. Put the files on a fresh drive."
      : (rescued.report.errors_found > 0 || rescued.merge) && ["To use the drive again, ", button("link", () => reveal("repair"), "get a repaired image"), "."],
  ];
  const change = before && (tallyText(before) === tallyText(tally) ? "The counts are as before." : `Before this change: ${tallyText(before)}.`);
  const news = [...whatHelped(rescued), change].filter(Boolean).join(" ");
  return [
    element("section", "card",
      title(headline(rescued)),
      element("p", "aside", whatItIs(rescued), job.place && " ", job.place && button("link", () => chooseAnother(job), "Choose another")),
      element("div", "tiles", tile("safe", "no sign of damage"), tile("doubt", "worth a look"), tile("lost", "in whole or in part")),
      news && element("p", "notice", news),
      element("div", "columns",
        element("div", "stack", element("h2", "", "What happened"), list("ul", [...whatHappened(rescued), ...rescued.report.remarks.map(sentence)])),
        element("div", "stack", element("h2", "", "What to do next"), list("ol", steps),
          hasFiles && element("p", "buttons", button("primary", saveAll, "Download all files"), element("span", "aside", "a zip, with a report")))),
      whatSafeMeans(rescued) && element("p", "aside", whatSafeMeans(rescued))),
    ...nodes,
  ];
}

/**
 * @param {Job} job
 * @param {Candidate[]} candidates
 */
function choiceView(job, candidates) {
  const [found, others] = [true, false].map((wanted) => candidates.filter(({ format }) => Boolean(format) === wanted));
  /** @param {Candidate} candidate */
  const card = ({ place, path, format, location, label, files, names, isClean }) => button("card", () => run({ ...job, place }),
    element("strong", "", label || path.replace(/.*\//s, "")),
    element("span", `badge ${isClean ? "safe" : "doubt"}`, isClean ? "records in order" : "damaged"),
    element("span", "", `${format}, ${count(files, "file")}`),
    element("code", "", names.join("  ")),
    element("span", "aside", location ? `${path} (${location})` : path));
  const images = job.files.filter(({ role }) => role === "image");
  const mayBeReads = images.length > 1 && images.every(({ file, path }) => file.size === images[0].file.size && !path.includes("/"));
  const join = () => run({ ...job, files: job.files.map((file) => (images.indexOf(file) > 0 ? { ...file, role: "read" } : file)) });
  return [
    title(found.length > 0 ? "Which one do you want to rescue?" : "No file system was found in these files"),
    mayBeReads && element("p", "notice", "Are these reads of one chip? Then ", button("link", join, "join them"), ", and they outvote each other’s faults."),
    found.length > 0 && element("div", "cards", ...found.map(card)),
    others.length > 0 && element("section", "card",
      element("h2", "", `${count(others.length, "file")} in which nothing was found`),
      element("p", "", "A drive that is blank looks like this, and so does one that has lost its start. Choose one to look closer."),
      list("ul", others.slice(0, MOST_OTHERS).map(({ place, path }) => button("link", () => run({ ...job, place }), path))),
      others.length > MOST_OTHERS && element("p", "aside", "If yours is not listed, drop it here by itself.")),
  ];
}

/** @type {Record<Failure["cause"], [heading: string, advice: string]>} */
const FAILURES = {
  notFound: ["No file system was found", "This may be another kind of file, or its start may be destroyed. If you know what it held, fsvet can search for what is left."],
  lostHeader: ["Its start is destroyed", "The rest looks like a file system. fsvet can search for what is left."],
  packed: ["Unpack this first", "fsvet cannot read what is packed in this way. Unpack it with another program, and give the page what comes out."],
  revision: ["fsvet cannot tell which NiceFS this is", "NiceFS has three designs that look alike. Try each, and see which gives your files."],
  ambiguous: ["fsvet cannot decide how to read this", "The message names the option that settles it."],
  limit: ["This is too large for the page", `The page takes up to ${amount(LIMIT)}, also when unpacked. Of a zipped world, unpack the zip and choose the folder. Otherwise use the fsvet command, which comes from the same place as this page.`],
  option: ["An option does not fit", "Change it below, or leave it empty."],
  other: ["This could not be opened", "Nothing has been changed."],
};

/**
 * @param {Job} job
 * @param {Failure} failure
 */
function failureView(job, { failure, cause, format }) {
  const [heading, advice] = FAILURES[cause];
  /** @type {(name: string, value: string, label: string) => HTMLElement} */
  const attempt = (name, value, label) => button(value === format ? "primary" : "", () => run({ ...job, choices: { ...job.choices, [name]: value } }), label);
  const attempts = cause === "revision" ? ["counted", "slotted", "indexed"].map((value) => attempt("revision", value, `Try ${value}`))
    : cause === "notFound" || cause === "lostHeader" ? Object.keys(FORMATS).map((name) => attempt("format", name.toLowerCase(), `Search for ${name}`))
    : [];
  return [
    element("section", "card", title(heading), element("p", "", advice),
      attempts.length > 0 && element("p", "buttons", ...attempts),
      cause === "notFound" && element("p", "aside", "For a drive from Minecraft, try NiceFS first. Trying changes nothing."),
      cause === "limit" && element("p", "", code("fsvet extract --salvage FILE rescued")),
      element("pre", "quote", failure),
      job.place && element("p", "buttons", button("", () => chooseAnother(job), "Choose another"))),
    job.files.length > 0 && cause !== "limit" && moreTab(job, cause === "ambiguous"),
  ];
}
