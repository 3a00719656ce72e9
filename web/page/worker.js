// Runs the engine off the page's thread. `web/src/boundary.rs` is its other side.

/** @type {Promise<{ memory: WebAssembly.Memory, reserve(length: number): number, ask(): void }>} */
let instance;
/** @type {Promise<void>} */
let queue = Promise.resolve();
let stage = "Starting";

/** @param {FromWorker} message */
const send = (message) => postMessage(message, "bytes" in message ? [message.bytes.buffer] : []);

/** @param {ArrayBuffer} code */
async function instantiate(code) {
  /** @type {(start: number, length: number) => Uint8Array<ArrayBuffer>} */
  const copy = (start, length) => new Uint8Array(engine.memory.buffer, start >>> 0, length >>> 0).slice();
  const decoder = new TextDecoder();
  let shownAt = 0;
  const worker = {
    /** @type {(start: number, length: number, share: number) => void} */
    progress(start, length, share) {
      if (share > 0 && performance.now() - shownAt < 50) return;
      shownAt = performance.now();
      stage = decoder.decode(copy(start, length));
      send({ stage, share });
    },
    /** @type {(start: number, length: number, isFailure: number) => void} */
    reply(start, length, isFailure) {
      const bytes = copy(start, length);
      send(isFailure ? { error: decoder.decode(bytes), isFatal: false } : { bytes });
    },
  };
  const { exports } = (await WebAssembly.instantiate(code, { worker })).instance;
  const engine = /** @type {Awaited<typeof instance>} */ (/** @type {unknown} */ (exports));
  return engine;
}

/**
 * @param {Question} question
 * @param {File[]} files
 */
async function answer(question, files) {
  const engine = await instance;
  /** @param {Uint8Array} bytes */
  const hand = (bytes) => {
    // Reserving may move the memory.
    const start = engine.reserve(bytes.length) >>> 0;
    new Uint8Array(engine.memory.buffer).set(bytes, start);
  };
  for (const [index, file] of files.entries()) {
    if (index % 64 === 0) send({ stage: `Reading ${file.name}`, share: index / files.length || NaN });
    const bytes = await file.arrayBuffer().catch(() => {
      throw new Error(`${file.name} cannot be read. If it has changed or moved, choose it again.`);
    });
    hand(new Uint8Array(bytes));
  }
  hand(new TextEncoder().encode(JSON.stringify(question)));
  engine.ask();
}

/** @param {MessageEvent<ToWorker>} event */
onmessage = ({ data }) => {
  if ("engine" in data) {
    instance = instantiate(data.engine);
    return;
  }
  queue = queue.then(() => answer(data.question, data.files)).catch((error) => {
    const hasTrapped = error instanceof WebAssembly.RuntimeError || error instanceof RangeError;
    const crash = `The work stopped, for lack of memory or through a fault in fsvet. The fsvet command may get further.\nLast: ${stage}`;
    send({ error: hasTrapped ? crash : error.message, isFatal: true });
  });
};
