// The answer in plain words. The page and the report in the zip both say it with these.

/** @type {Record<Standing, string>} */
const STANDINGS = { safe: "safe", doubt: "in doubt", lost: "lost" };

/** @type {Record<string, string>} */
const FORMATS = { NiceFS: "a NiceFS drive", esromfs: "an esromfs boot image", EMBFS: "an EMBFS image" };

/**
 * By the causes of unknown bytes in `fsck --json`.
 * @type {Record<string, string>}
 */
const CAUSES = {
  "gap": "The dump leaves some stretches out. fsvet takes them for erased flash.",
  "failed-checksum": "The file fails its own checksum, so some of its bytes are wrong.",
  "line-ends": "It seems to have been copied as text, which removed some bytes. Copy it again in binary mode if you can.",
  "spare-bytes": "The chip’s own bookkeeping seems to be mixed in with the data, and fsvet cannot tell the two apart.",
  "slip": "Some bytes were dropped or added when it was copied. A new copy may be whole.",
  "repeated": "The dump repeats one stretch in place of another. The chip may be fine, so read it again.",
  "undecodable": "A piece of the compressed file is destroyed, and with it what that held.",
  "lost-end": "Its end is missing.",
  "bad-record": "Some lines of the dump are missing or garbled.",
  "missing-block": "Some pieces of the dump are missing.",
  "not-rescued": "Some parts could not be read when the drive was copied.",
};

/** @type {(number: number, one: string, many?: string) => string} */
const count = (number, one, many = `${one}s`) => `${number.toLocaleString("en")} ${number === 1 ? one : many}`;

/** @param {string} clause One of the library's, which starts in lower case and has no full stop. */
const sentence = (clause) => clause.replace(/^(?!fsvet|esromfs|gzip)./, (first) => first.toUpperCase()) + ".";

/** @param {number} bytes */
function amount(bytes) {
  if (bytes < 1024) return count(bytes, "byte");
  const [value, unit] = bytes < 1 << 20 ? [bytes / 1024, "KiB"] : [bytes / (1 << 20), "MiB"];
  return `${value.toLocaleString("en", { maximumFractionDigits: value < 10 ? 1 : 0 })} ${unit}`;
}

/** @param {Entry[]} entries */
const filesAmong = (entries) => entries.filter(({ kind }) => kind !== "directory");

/** @param {Rescued} rescued */
function tallyOf({ entries }) {
  const tally = { safe: 0, doubt: 0, lost: 0 };
  for (const { standing } of filesAmong(entries)) tally[standing] += 1;
  return tally;
}

/** @param {Tally} tally */
const tallyText = ({ safe, doubt, lost }) => `${count(safe, "file")} safe, ${doubt.toLocaleString("en")} in doubt, ${lost.toLocaleString("en")} lost`;

/** @param {Rescued} rescued */
function headline(rescued) {
  const { safe, doubt, lost } = tallyOf(rescued);
  const [all, isDamaged] = [safe + doubt + lost, rescued.report.errors_found > 0];
  if (all === 0) return isDamaged ? "It is damaged, and no files were found" : "It holds no files";
  if (safe === 0) return `${count(all, "file was", "files were")} found, and none is sure to be whole`;
  if (safe < all) return `${safe.toLocaleString("en")} of ${count(all, "file")} ${safe === 1 ? "is" : "are"} safe`;
  if (!isDamaged) return "No damage was found";
  return `It is damaged, but ${mayLackFiles(rescued) ? "the files that were found are" : "its files are"} safe`;
}

/** @param {Rescued} rescued */
function whatItIs({ name, format, report: { location } }) {
  return `${name} holds ${FORMATS[format] ?? format}${location ? ` (${location})` : ""}.`;
}

/** @param {FsckReport["findings"][number]} finding */
const isAboutTheDump = ({ rule }) => /\.(damaged-wrapper|unknown-bytes|assumed-bytes)$/.test(rule);

/** @param {FsckReport} report */
const isPiecedTogether = ({ usage, findings, errors_found }) => usage.total === 0 && errors_found > findings.length;

/**
 * Whether files may have vanished with their names.
 * @param {Rescued} rescued
 */
function mayLackFiles({ report, entries, isListCut }) {
  return isListCut || isPiecedTogether(report) || entries.some(({ kind, standing }) => kind === "directory" && standing !== "safe");
}

/** @param {FsckReport} report */
function damageToRecords(report) {
  if (isPiecedTogether(report)) return "Its list of files is destroyed.";
  const errors = report.findings.filter((finding) => finding.severity === "error" && !isAboutTheDump(finding));
  if (errors.length === 0) return undefined;
  const solved = errors.filter(({ grade, obstacle }) => grade && grade !== "lossy" && !obstacle).length;
  const isCut = Object.keys(report.omitted).length > 0;
  const outcome = solved === 0 ? "What it said there is gone, in whole or in part."
    : solved === errors.length && !isCut ? "fsvet worked out what it should say."
    : `fsvet worked out ${solved.toLocaleString("en")} of them.`;
  return `Its record of where the files lie is damaged in ${isCut ? "at least " : ""}${count(errors.length, "place")}. ${outcome}`;
}

/** @param {Rescued} rescued */
function whatHappened(rescued) {
  const { report, entries, merge } = rescued;
  const wrapper = report.findings.find(({ rule }) => rule.endsWith(".damaged-wrapper"));
  const [holed, garbled] = ["lost", "doubt"].map((wanted) => entries.filter(({ verdict, standing, loans }) =>
    verdict === "damaged" && (loans ? "lost" : standing) === wanted).length);
  const nameless = filesAmong(entries).filter(({ path }) => path.startsWith("/lost+found/")).length;
  const facts = [
    wrapper && `The packing around it is damaged: ${wrapper.message}.${wrapper.grade === "exact" ? " That costs nothing." : ""}`,
    ...new Set(report.unknown.map(({ cause }) => (merge && cause === "not-rescued"
      ? "The reads disagree in some places. Another read may settle that."
      : CAUSES[cause] ?? "Some of its bytes are unknown."))),
    damageToRecords(report),
    holed > 0 && `${count(holed, "file has", "files have")} a piece that is wiped or missing.`,
    garbled > 0 && `${count(garbled, "file looks", "files look")} garbled inside. Others may have small changes that do not show.`,
    nameless > 0 && `${count(nameless, "file was", "files were")} found outside any folder, and ${nameless === 1 ? "is" : "are"} in lost+found.`,
    mayLackFiles(rescued) && "Further files may be gone without a trace, and are not counted.",
  ].filter((fact) => typeof fact === "string");
  return facts.length > 0 ? facts : ["Nothing, as far as fsvet can see. Its records agree, and no file looks damaged."];
}

/** @param {Rescued} rescued */
function whatSafeMeans({ entries }) {
  const safe = filesAmong(entries).filter(({ standing }) => standing === "safe");
  const proven = safe.filter(({ verdict }) => verdict === "verified").length;
  if (proven === safe.length) return proven > 0 ? "A checksum or a backup confirms each safe file." : "";
  return `“Safe” means that fsvet sees no sign of damage. A checksum or a backup confirms that for ${proven === 0 ? "none" : proven.toLocaleString("en")} of them.`;
}

/**
 * What the backups and the further reads have done.
 * @param {Rescued} rescued
 */
function whatHelped({ report: { reference }, merge }) {
  const facts = merge?.reads.map(([name, agreement]) => `The read ${name} ${agreement}.`) ?? [];
  if (!reference) return facts;
  const [named, filled] = ["path", "bytes"].map((kind) => reference.borrowed.filter(({ loan }) => loan === kind).length);
  const gains = [
    reference.found > 0 && `confirm ${count(reference.found, "file")}`,
    named > 0 && `give back ${count(named, "name")}`,
    filled > 0 && `fill ${count(filled, "hole")}`,
    reference.changed.length > 0 && `have another version of ${count(reference.changed.length, "file")}`,
  ].filter((gain) => typeof gain === "string");
  return [...facts, `Your other copies ${new Intl.ListFormat("en-GB").format(gains) || "have nothing in common with it"}.`];
}

/** @param {Entry} entry */
function whyItStandsSo({ path, savedAs, kind, standing, verdict, reason, loss, loans, isChanged }) {
  const guess = path.startsWith("/lost+found") ? "It had lost its place, so its name and where it ends may be guesses."
    : kind === "directory" ? "It lies near the damage, so it may lack entries or have wrong ones."
    : "It, or its folder, lies near the damage or depends on a guess. Check it.";
  return [
    standing === "lost" && `Some or all of it is gone: ${reason}. What is left is here.`,
    standing === "doubt" && !loans && (verdict === "damaged" ? `It looks damaged: ${reason}. It may also have been stored like that.` : guess),
    standing === "safe" && "There is no sign of damage.",
    verdict && verdict !== "damaged" && `Contents: ${verdict} (${reason}).`,
    loss && `The repair: ${loss}.`,
    ...(loans ?? []),
    standing === "doubt" && loans && (verdict === "damaged" ? `Check it: ${reason}.` : "Check it."),
    isChanged && "Your other copy of it differs, and may be older.",
    kind === "link" && "It is a link, and is saved as a file that holds its target.",
    path !== `/${savedAs}` && `It is saved as ${savedAs}.`,
  ].filter((fact) => typeof fact === "string");
}

/** @param {Rescued} rescued */
function reportText(rescued) {
  /** @type {(heading: string, lines: string[]) => string[]} */
  const section = (heading, lines) => (lines.length > 0 ? ["", heading, ...lines.map((line) => `- ${line}`)] : []);
  /** @type {(isListed: (entry: Entry) => boolean) => string[]} */
  const listed = (isListed) => rescued.entries.filter(isListed).map((entry) => `${entry.path}: ${whyItStandsSo(entry).join(" ")}`);
  return [
    `${headline(rescued)}.`,
    whatItIs(rescued),
    `${tallyText(tallyOf(rescued))}. ${whatSafeMeans(rescued)}`,
    ...section("What happened", [...whatHappened(rescued), ...rescued.report.remarks.map(sentence), ...whatHelped(rescued)]),
    ...section("Lost, in whole or in part", listed(({ standing }) => standing === "lost")),
    ...section("In doubt", listed(({ standing }) => standing === "doubt")),
    ...section("Safe, with something to note", listed(({ standing, kind, path, savedAs, loans }) =>
      standing === "safe" && (kind === "link" || path !== `/${savedAs}` || Boolean(loans)))),
    "",
    "The files are in the folder \"files\". report.json has every finding.",
    "",
  ].join("\n");
}
