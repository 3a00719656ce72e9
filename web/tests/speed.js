// Measures the page: node web/tests/speed.js FOLDER. The folder's files fill a drive of 32 MiB.

import fs from "node:fs";
import path from "node:path";
import { gzipSync } from "node:zlib";
import { downloaded, give, image, launch, openTab, saved, visit } from "./support.js";

const [RUNS, DRIVE, PAYLOAD] = [5, 65534 * 512, 480];

/** @param {number[]} values */
const spread = (values) => `median ${values.toSorted((a, b) => a - b)[values.length >> 1].toFixed(1)} ms, worst ${Math.max(...values).toFixed(1)} ms`;

/** @param {() => Promise<unknown>} work */
async function timed(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** @type {Record<string, Buffer>} */
const files = {};
let [blocks, number] = [0, 0];
for (const entry of fs.readdirSync(process.argv[2], { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())) {
  const bytes = fs.readFileSync(path.join(entry.parentPath, entry.name));
  const needed = Math.ceil(bytes.length / PAYLOAD) + 0.1;
  if (bytes.length > 1 << 18 || blocks + needed > 0.99 * (DRIVE / 512)) continue;
  blocks += needed;
  files[`${number >> 6}/${number++}${path.extname(entry.name).slice(0, 6)}`] = bytes;
}
const sound = image("nicefs", files, "--size", String(DRIVE));
const [wiped, flipped] = [Buffer.from(sound), gzipSync(sound)];
for (const share of [0.1, 0.4, 0.7]) wiped.fill(0, Math.floor(share * 65534) * 512, Math.floor(share * 65534 + 1) * 512);
flipped[flipped.length >> 1] ^= 4;
console.log(`${number} files fill ${(100 * blocks / 65534).toFixed()}% of the drive`);

for (const [name, bytes] of Object.entries({ "sound": gzipSync(sound), "3 sectors wiped": gzipSync(wiped), "a bit of the gzip flipped": flipped })) {
  /** @type {Record<string, number[]>} */
  const times = { open: [], zip: [], repair: [] };
  let text = "";
  for (let run = 0; run < RUNS; run += 1) {
    // A new browser has not compiled the engine yet.
    const [browser, drive] = [await launch(), saved("drive.bin", bytes)];
    const { page } = await visit(browser);
    times.open.push(await timed(async () => (text = await give(page, "Choose files", drive))));
    times.zip.push(await timed(() => downloaded(page, "Download all files")));
    times.repair.push(await timed(() => openTab(page, "Repaired image")));
    await browser.close();
  }
  console.log(`${name}: "${text.split("\n")[0]}"`);
  for (const [step, values] of Object.entries(times)) console.log(`  ${step}: ${spread(values)}`);
}

const browser = await launch();
const { page } = await visit(browser);
const many = saved("many.img", image("nicefs", Object.fromEntries(Array.from({ length: 10_000 }, (_, index) => [`${index}.lua`, `print(${index})\n`]))));
console.log(`10,000 files open in ${(await timed(() => give(page, "Choose files", many))).toFixed()} ms`);
await page.getByRole("tree").scrollIntoViewIfNeeded();
const frames = await page.getByRole("tree").evaluate(async (tree) => {
  const gaps = [];
  for (let last = await new Promise(requestAnimationFrame); tree.scrollTop + tree.clientHeight < tree.scrollHeight;) {
    tree.scrollTop += tree.clientHeight;
    const now = await new Promise(requestAnimationFrame);
    gaps.push(now - last);
    last = now;
  }
  return gaps;
});
console.log(`scrolling a screen a frame: ${spread(frames)}; ${frames.filter((gap) => gap > 25).length} of ${frames.length} frames were late`);
await browser.close();
