// What else the user can give: other copies, and the options of the command.

/** @type {[name: string, label: string, flag: string, values: string[] | string][]} */
const FIELDS = [
  ["format", "File system", "-t", ["nicefs", "esromfs", "embfs"]],
  ["revision", "Revision of NiceFS", "--revision", ["counted", "slotted", "indexed"]],
  ["member", "File in the archive", "--member", "world/drive.bin"],
  ["partition", "Partition", "--partition", "1"],
  ["offset", "Starts at byte", "--offset", "0x1000"],
  ["driveSectorSize", "Sector", "--drive-sector-size", ["512", "1024", "2048", "4096"]],
  ["transform", "Changes to undo", "--transform", "nand=2048+64"],
  ["dialect", "Dialect", "--dialect", "endian=big lba=48"],
  ["repairEffort", "Most effort", "--repair-effort", "4000000000"],
];

const SWITCHES = [
  ["restamp", "Keep an EMBFS file whose checksum is wrong", "--restamp"],
  ["force", "Repair, and join reads, even where fsvet would hold back", "--force"],
];

/** Decimal or hex, as the command takes it. */
const NUMBER = String.raw`\s*(\d{1,9}|0[xX][\da-fA-F]{1,8})\s*`;

/** @type {Record<string, string>} */
const PATTERNS = {
  partition: NUMBER, offset: NUMBER, repairEffort: String.raw`\s*\d{1,15}\s*`,
  dialect: String.raw`[\s,]*([^\s,=]+=[^\s,=]+([\s,]+|$))*`,
};

/** @param {Choices} choices */
function settingsOf({ format, revision, member, partition, offset, driveSectorSize, transform, dialect, repairEffort, deleted, restamp, force }) {
  /** @param {string | undefined} text */
  const number = (text) => (text ? Number(text) : undefined);
  const pins = `${dialect ?? ""} ${revision ? `revision=${revision}` : ""}`.split(/[\s,]+/).filter(Boolean);
  return {
    format, member, transform,
    partition: number(partition), offset: number(offset), driveSectorSize: number(driveSectorSize), repairEffort: number(repairEffort),
    dialect: pins.map((pin) => pin.split("=")),
    deleted: Boolean(deleted), restamp: Boolean(restamp), force: Boolean(force),
  };
}

/**
 * @param {Job} job
 * @param {boolean} open
 */
function optionsForm(job, open) {
  const fields = FIELDS.map(([name, label, flag, values]) => {
    const control = typeof values === "string"
      ? element("input", { name, placeholder: `such as ${values}`, pattern: PATTERNS[name] ?? ".*", spellcheck: false })
      : element("select", { name }, new Option("Work it out", ""), ...values.map((value) => new Option(value)));
    control.value = job.choices[name] ?? "";
    return element("label", "", element("span", "", `${label} `, code(flag)), control);
  });
  const switches = SWITCHES.map(([name, label, flag]) =>
    element("label", "", element("input", { type: "checkbox", name, checked: Boolean(job.choices[name]) }), `${label} `, code(flag)));
  const form = element("form", "stack",
    element("p", "aside", "fsvet works these out by itself. Set one only if you know better, or if a message asks for it."),
    element("div", "fields", ...fields), ...switches,
    element("p", "buttons", element("button", "primary", "Try with these options"),
      button("", () => pick("files", (picked) => add(job, "mapfile", picked)), "Add a ddrescue mapfile")));
  form.onsubmit = (event) => {
    event.preventDefault();
    const typed = [...new FormData(form)].map(([name, value]) => [name, String(value).trim() || undefined]);
    run({ ...job, choices: { deleted: job.choices.deleted, ...Object.fromEntries(typed) } });
  };
  return element("details", { className: "card", open }, element("summary", "", "Options for experts"), form);
}

/**
 * The files that were added in `role`, each folder as one, with a way to take them out again.
 * @param {Job} job
 * @param {Role} role
 */
function added(job, role) {
  /** @param {Picked} picked */
  const top = ({ path }) => path.replace(/\/.*/s, "");
  const names = new Set(job.files.filter((file) => file.role === role).map(top));
  return names.size > 0 && list("ul", [...names].map((name) => {
    const remove = button("link", () => run({ ...job, files: job.files.filter((file) => file.role !== role || top(file) !== name) }), "Remove");
    remove.ariaLabel = `Remove ${name}`;
    return [`${name} `, remove];
  }));
}

/**
 * The cards for other copies, and the options.
 * @param {Job} job
 * @param {boolean} showsOptions
 */
function moreTab(job, showsOptions = false) {
  /** @type {(role: Role, heading: string, text: string, pickers: ["files" | "folder", string][]) => HTMLElement} */
  const card = (role, heading, text, pickers) => {
    /** @type {Taker} */
    const take = (picked) => add(job, role, picked);
    const node = element("section", "card", element("h2", "", heading), element("p", "", text), added(job, role),
      element("p", "buttons", ...pickers.map(([kind, label]) => button("", () => pick(kind, take), label))));
    takeDrops(node, take);
    return node;
  };
  const mapfiles = added(job, "mapfile");
  return element("div", "stack",
    element("div", "cards",
      card("backup", "A backup", "An older copy of the drive or the world, however old. It gives names back, and fills holes where it fits. What survives on your drive always wins.",
        [["files", "Add a backup"], ["folder", "Add an old world"]]),
      card("original", "The original files", "A folder with what was put on the drive, such as the stock OS or the sources of the build. It helps as a backup does.",
        [["folder", "Add a folder"], ["files", "Add files"]]),
      card("read", "Further reads", "If you can read the chip again, do it twice more. The reads outvote each other’s faults, even those that no check can see.",
        [["files", "Add reads"]])),
    mapfiles && element("section", "card", element("h2", "", "Mapfile"), mapfiles),
    optionsForm(job, showsOptions || Object.entries(job.choices).some(([name, value]) => value && name !== "deleted")));
}
