// The worker that holds a job, and the dialog that shows its progress.

/** The most bytes that the page takes in, and the most that it unpacks. */
const LIMIT = 512 << 20;

/** Work that is done in fewer milliseconds shows no dialog. */
const PATIENCE = 150;

const CANCELLED = new Error("cancelled");

/** @type {Promise<ArrayBuffer> | undefined} */
let engineCode;

/** @param {string} id That of an element which holds a file in Base64. */
function embedded(id) {
  const text = atob(byId(id).textContent);
  return new Blob([new Uint8Array(text.length).map((_, index) => text.charCodeAt(index))]);
}

async function unpackEngine() {
  return new Response(embedded("engine").stream().pipeThrough(new DecompressionStream("gzip"))).arrayBuffer();
}

const workerSource = URL.createObjectURL(new Blob([byId("worker").textContent], { type: "text/javascript" }));

/** @param {Uint8Array} bytes */
const decoded = (bytes) => new TextDecoder().decode(bytes);

/** Work can only be stopped by ending its worker. A later question then opens the job anew. */
class Engine {
  /** @type {Worker | undefined} */
  #worker;
  /** @type {{ resolve(bytes: Uint8Array<ArrayBuffer>): void, reject(error: Error): void }[]} */
  #waiting = [];
  /** @type {Promise<Outcome> | undefined} */
  #opened;

  /** @param {Job} job */
  constructor(job) {
    this.job = job;
  }

  /** @returns {Promise<Outcome>} */
  open() {
    const { files, place, choices } = this.job;
    const job = { files: files.map(({ role, path }) => [role, path]), place, settings: settingsOf(choices), limit: LIMIT };
    this.#opened ??= this.#post({ ask: "open", job }, files.map(({ file }) => file)).then((bytes) => JSON.parse(decoded(bytes)));
    return this.#opened;
  }

  /** @param {Question} question One about the open job. */
  async ask(question) {
    await this.open();
    return this.#post(question);
  }

  /**
   * @param {Question} question
   * @param {File[]} files
   * @returns {Promise<Uint8Array<ArrayBuffer>>}
   */
  #post(question, files = []) {
    engineCode ??= unpackEngine();
    const isNew = !this.#worker;
    const worker = (this.#worker ??= new Worker(workerSource));
    worker.onmessage = ({ data }) => this.#receive(data);
    worker.onerror = () => this.stop(new Error("This browser does not let the page start its worker."));
    engineCode.then((engine) => {
      if (isNew) worker.postMessage({ engine });
      worker.postMessage({ question, files });
    }, () => this.stop(new Error("This page is incomplete, or this browser is too old for it.")));
    return new Promise((resolve, reject) => this.#waiting.push({ resolve, reject }));
  }

  stop(error = CANCELLED) {
    if (this.#worker) this.#worker.onmessage = null;
    this.#worker?.terminate();
    this.#worker = this.#opened = undefined;
    for (const { reject } of this.#waiting.splice(0)) reject(error);
  }

  /** @param {FromWorker} message */
  #receive(message) {
    if ("stage" in message) showStage(message.stage, message.share);
    else if ("bytes" in message) this.#waiting.shift()?.resolve(message.bytes);
    else if (message.isFatal) this.stop(new Error(message.error));
    else this.#waiting.shift()?.reject(new Error(message.error));
  }
}

/**
 * @param {string} stage
 * @param {number} share Not a number if it is unknown.
 */
function showStage(stage, share) {
  if (byId("stage").textContent !== stage) byId("stage").textContent = stage;
  if (Number.isNaN(share)) byId("progress").removeAttribute("value");
  else byId("progress").setAttribute("value", String(share));
}

const dialog = /** @type {HTMLDialogElement} */ (byId("working"));

/** @type {(() => void) | undefined} */
let cancelWork;
byId("cancel").onclick = dialog.oncancel = () => cancelWork?.();

/**
 * Runs `work`, and ends any earlier one. Gives nothing if it is cancelled.
 * @template Result
 * @param {() => Promise<Result>} work
 * @param {Engine} [engine] The one that does it.
 * @returns {Promise<Result | Error | undefined>}
 */
async function working(work, engine) {
  cancelWork?.();
  showStage("Starting", NaN);
  const timer = setTimeout(() => dialog.showModal(), PATIENCE);
  /** @type {PromiseWithResolvers<undefined>} */
  const { promise: cancelled, resolve } = Promise.withResolvers();
  const cancel = (cancelWork = () => (resolve(undefined), engine?.stop()));
  try {
    return await Promise.race([cancelled, work()]);
  } catch (error) {
    return error === CANCELLED ? undefined : /** @type {Error} */ (error);
  } finally {
    clearTimeout(timer);
    if (cancelWork === cancel) {
      cancelWork = undefined;
      dialog.close();
    }
  }
}
