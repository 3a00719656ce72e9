// Each change that the user makes is a new job, in a new engine. The old result stays until that succeeds.

/** @type {{ engine: Engine, rescued: Rescued } | undefined} */
let current;

/** @param {Child[]} nodes None for the first screen. */
function show(nodes) {
  byId("view").replaceChildren(...present(nodes));
  byId("start").hidden = nodes.length > 0;
  byId("restart").hidden = nodes.length === 0;
  scrollTo(0, 0);
  byId(nodes.length > 0 ? "view" : "start").querySelector("h1")?.focus();
}

/** @param {string} message About something that has failed, and has left the view as it was. */
function complain(message) {
  document.getElementById("complaint")?.remove();
  const notice = element("p", { id: "complaint", className: "notice lost", role: "alert" }, message);
  byId("view").prepend(notice);
  notice.scrollIntoView({ block: "nearest" });
}

function forget() {
  current?.engine.stop();
  current = undefined;
}

/**
 * @param {Job} job
 * @param {Failure} failure
 */
function fail(job, failure) {
  if (isSameImage(job)) return complain(`That did not work, so nothing has changed. ${failure.failure}`);
  forget();
  show(failureView(job, failure));
}

/** @param {Job} job */
function isSameImage({ files, place }) {
  const shown = current?.engine.job;
  return shown !== undefined && shown.files[0].file === files[0]?.file && shown.place === place;
}

/**
 * @param {Job} job
 * @returns {Promise<void>}
 */
async function run(job) {
  const size = job.files.reduce((sum, { file }) => sum + file.size, 0);
  if (size > LIMIT) return fail(job, { cause: "limit", failure: `These files have ${amount(size)}, and the limit is ${amount(LIMIT)}.` });
  const engine = new Engine(job);
  const outcome = await working(() => engine.open(), engine);
  if (!outcome || !("entries" in outcome)) engine.stop();
  if (!outcome) return;
  if (outcome instanceof Error) return fail(job, { cause: "other", failure: outcome.message });
  if ("failure" in outcome) return fail(job, outcome);
  const before = current && isSameImage(job) ? tallyOf(current.rescued) : undefined;
  forget();
  if ("candidates" in outcome) return show(choiceView(job, outcome.candidates));
  current = { engine, rescued: outcome };
  show(rescueView(engine, outcome, before));
}

/**
 * Runs `job` with more files.
 * @param {Job} job
 * @param {Role} role
 * @param {Promise<Picked[]>} picking
 */
async function add(job, role, picking) {
  const files = await working(async () => {
    const picked = await picking;
    if (picked.length === 0) throw new Error("There are no files in that.");
    // A folder that is no world holds the files themselves.
    const holdsOriginals = role === "original" || (role === "backup" && picked[0].path.includes("/") && !picked.some(isInWorld));
    return holdsOriginals ? picked.map((file) => ({ ...file, role: /** @type {Role} */ ("original") }))
      : withoutLandscape(picked).map((file) => ({ ...file, role }));
  });
  if (files instanceof Error) return fail(job, { cause: "other", failure: files.message });
  if (!files) return;
  /** @param {Picked} picked */
  const identity = ({ path, file }) => `${file.size} ${file.lastModified} ${path}`;
  const known = new Set(job.files.map(identity));
  // A read that is given twice would outvote another.
  const fresh = files.filter((file) => !known.has(identity(file))).sort((a, b) => (a.path < b.path ? -1 : 1));
  if (fresh.length === 0) return complain("You have given that already.");
  await run({ ...job, files: [...job.files, ...fresh] });
}

/**
 * @param {Engine} engine
 * @param {Question} question
 * @param {string} name
 */
async function downloadFrom(engine, question, name) {
  const bytes = await working(() => engine.ask(question), engine);
  if (bytes instanceof Error) complain(`The download failed. ${bytes.message}`);
  else if (bytes) download(name, bytes);
}

/** @type {Taker} */
const begin = (picking) => add({ files: [], choices: {} }, "image", picking);

byId("limit").textContent = amount(LIMIT);
byId("pick-files").onclick = () => pick("files", begin);
byId("pick-folder").onclick = () => pick("folder", begin);
byId("example").onclick = () => begin(Promise.resolve([{ file: new File([embedded("drive")], "example.bin"), path: "example.bin" }]));
byId("restart").onclick = () => (forget(), show([]));
takeDrops(document.documentElement, begin, document.body);
