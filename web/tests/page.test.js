// Uses the page as a visitor would. SCREENSHOTS names a folder for a picture of each state.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { once } from "node:events";
import fs from "node:fs";
import http from "node:http";
import path from "node:path";
import { after, test } from "node:test";
import { gunzipSync, gzipSync } from "node:zlib";
import axe from "axe-core";
import {
  assertSameFiles, choose, downloaded, folder, fresh, fsvet, give, image, launch, openTab, outcomeOf, pageFile, press, root, saved, treeOf, unzipped, visit,
} from "./support.js";

/** @typedef {import("./support.js").Page} Page */

const browser = await launch();
after(() => browser.close());

/** @type {(name: string, use: (page: Page) => Promise<void>) => unknown} */
const visitor = (name, use) => test(name, async () => {
  const { page, faults } = await visit(browser);
  await use(page);
  assert.deepEqual(faults, []);
  await page.close();
});

/**
 * Checks a state for screen readers, contrast and overflow: wide and light, then narrow and dark.
 * @param {Page} page
 * @param {string} state
 */
async function look(page, state) {
  await page.evaluate(axe.source);
  for (const [width, colorScheme] of /** @type {const} */ ([[360, "dark"], [1180, "light"]])) {
    await page.setViewportSize({ width, height: 900 });
    await page.emulateMedia({ colorScheme });
    const broken = await page.evaluate("axe.run({ iframes: false, preload: false }).then(({ violations }) => violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`))");
    assert.deepEqual(broken, [], `${state}, ${colorScheme}`);
    assert.equal(await page.evaluate("document.documentElement.scrollWidth"), width, state);
    if (process.env.SCREENSHOTS) await page.screenshot({ path: path.join(process.env.SCREENSHOTS, `${state}-${colorScheme}.png`), fullPage: true });
  }
}

/** @type {(page: Page, file: string) => Promise<void>} */
async function drop(page, file) {
  const session = await page.context().newCDPSession(page);
  for (const type of /** @type {const} */ (["dragEnter", "dragOver", "drop"])) {
    await session.send("Input.dispatchDragEvent", { type, x: 500, y: 300, data: { items: [], files: [file], dragOperationsMask: 1 } });
  }
}

/** @param {string} name */
const program = (name) => Array.from({ length: 60 }, (_, line) => `print("${name}", ${line * name.length})\n`).join("");
const FILES = Object.fromEntries(["boot", "shell", "editor", "network"].map((name) => [`${name}.lua`, program(name)]));

/** @type {(page: Page) => Promise<string[]>} */
const rows = (page) => page.locator("[role=treeitem] .name").allInnerTexts();

visitor("the example is explained, browsed, searched, repaired and inspected", async (page) => {
  await look(page, "empty");
  const text = await outcomeOf(page, () => press(page, "Try a damaged example"));
  assert.match(text, /^3 of 6 files are safe\n+example.bin holds a NiceFS drive \(gzip\)/);
  assert.match(text, /2 in doubt.*1 lost.*may be gone without a trace/s);
  await page.getByRole("treeitem", { name: "base.png" }).click();
  assert.equal(await page.getByAltText("The picture /home/base.png").evaluate(async (/** @type {HTMLImageElement} */ picture) =>
    (await picture.decode().catch(() => {}), picture.naturalWidth)), 288);
  await look(page, "rescued");

  await page.getByRole("searchbox").fill("SETACTIVE");
  await page.getByText("1 file matches.").waitFor();
  await page.getByRole("treeitem", { name: "/lost+found/" }).click();
  assert.match(await page.getByLabel("Contents", { exact: true }).innerText(), /^local component/);
  assert.ok(fs.readFileSync(await downloaded(page, "Download")).equals(fs.readFileSync(`${root}/docs/example/files/lib/reactor.lua`)));
  await page.getByRole("button", { name: "1 lost" }).click();
  await page.getByRole("treeitem", { name: "/home/heat.csv" }).click();
  await page.getByText("bytes that are no text]").waitFor();
  await look(page, "filtered");

  assert.match(await openTab(page, "Repaired image"), /Leave the world/);
  await look(page, "repaired");
  const repaired = await downloaded(page, "Download the image");
  assert.equal(path.basename(repaired), "example.bin");
  assert.equal(gunzipSync(fs.readFileSync(repaired)).length, 1 << 20);
  assert.equal(fsvet("fsck", repaired).status, 0);

  await openTab(page, "Findings and bytes");
  await page.frameLocator("iframe").getByRole("button", { name: "nicefs.block-out-of-range" }).first().click();
  await look(page, "inspected");
  await openTab(page, "Get more back");
  await page.getByText("Options for experts").click();
  await look(page, "more");
  assert.match(await give(page, "Add a folder", `${root}/docs/example/files`), /3 safe.*3 in doubt.*0 lost.*give back 1 name and fill 1 hole/s);
  await assertSameFiles(page, `${root}/docs/example/drive.bin`, "--reference", `${root}/docs/example/files`);
  assert.deepEqual((await unzipped(page)).files, treeOf(`${root}/docs/example/files`));
});

visitor("a world's drives are told apart, as a folder, a zip or a drop", async (page) => {
  const world = folder({
    "level.dat": "", "region/r.0.0.mca": image("esromfs", FILES),
    "opencomputers/a.bin": gzipSync(image("nicefs", { "farm.lua": program("farm") })),
    "opencomputers/b.bin": gzipSync(image("nicefs", FILES)),
    "opencomputers/blank.bin": gzipSync(Buffer.alloc(1 << 16)),
  }, "world");
  const zip = fresh("world.zip");
  execFileSync("zip", ["-qr", zip, "world"], { cwd: path.dirname(world) });
  const dropIt = () => drop(page, world);
  for (const action of [() => choose(page, "Choose a folder", world), () => choose(page, "Choose files", zip), dropIt]) {
    assert.match(await outcomeOf(page, action), /^Which one.*a\.bin.*farm\.lua.*b\.bin.*4 files.*1 file in which nothing.*blank\.bin/s);
    if (action === dropIt) await look(page, "choice");
    await outcomeOf(page, () => page.getByRole("button", { name: "b.bin" }).click());
    await assertSameFiles(page, zip, "--member", "world/opencomputers/b.bin");
    await press(page, "Start over");
  }
  assert.match(await give(page, "Choose a folder", folder({ "level.dat": "" })), /has no drive file/);
});

visitor("a lost start is searched for, and a backup or the originals give the names back", async (page) => {
  const [backup, originals] = [saved("old.img", image("esromfs", FILES)), folder(FILES)];
  const rom = saved("rom.bin", image("esromfs", FILES).fill(0xff, 0, 512));
  assert.match(await give(page, "Choose files", rom), /^No file system was found/);
  await look(page, "failed");
  await outcomeOf(page, () => press(page, "Search for esromfs"));
  assert.ok(!("/shell.lua" in await assertSameFiles(page, rom, "-t", "esromfs")));
  for (const [name, reference] of [["Add a backup", backup], ["Add a folder", originals]]) {
    await openTab(page, "Get more back");
    assert.match(await give(page, name, reference), /give back [1-9] names.*Before this change: 0 files safe/);
    assert.equal((await assertSameFiles(page, rom, "-t", "esromfs", "--reference", reference))["/shell.lua"], FILES["shell.lua"]);
    if (reference === backup) await look(page, "helped");
    await openTab(page, "Get more back");
    await outcomeOf(page, () => press(page, `Remove ${path.basename(reference)}`));
  }
  await openTab(page, "Get more back");
  assert.match(await give(page, "Add a backup", saved("letter.txt", "Dear all")), /^That did not work.*letter\.txt: no file system.*What happened/s);
  assert.match(await give(page, "Add a backup", saved("copy.bin", fs.readFileSync(rom))), /^That did not work.*same bytes/);
  await look(page, "complaint");
});

visitor("further reads outvote each other, and the drive stays gzipped", async (page) => {
  const sound = image("nicefs", FILES, "--size", "32K");
  const reads = ["boot", "shell", "editor"].map((name) => {
    const read = Buffer.from(sound);
    read[read.indexOf(`"${name}", 0`) + 2] ^= 2;
    return saved(`${name}.bin`, gzipSync(read));
  });
  await give(page, "Choose files", reads[0]);
  await openTab(page, "Get more back");
  assert.match(await give(page, "Add reads", reads[0]), /^You have given that already/);
  assert.match(await give(page, "Add reads", reads.slice(1)), /The read shell\.bin differs from the result in 1 bit of 1 byte/);
  await openTab(page, "Repaired image");
  assert.ok(gunzipSync(fs.readFileSync(await downloaded(page, "Download the image"))).equals(sound));
});

visitor("parts, a mapfile, deleted files and options work as with the command", async (page) => {
  const drive = saved("drive.img", image("nicefs", FILES, "--size", "32K"));
  const bytes = fs.readFileSync(drive);
  const parts = folder({ "d.001": bytes.subarray(0, 4096), "d.002": bytes.subarray(4096, 8192), "d.003": bytes.subarray(8192) });
  assert.match(await give(page, "Choose a folder", parts), /Reading 3 parts as one image/);
  await assertSameFiles(page, path.join(parts, "d.001"));
  await press(page, "Start over");
  assert.match(await give(page, "Choose files", ["d.001", "d.003"].map((name) => path.join(parts, name))), /d\.002 is missing/);

  const map = saved("rescue.log", "0 +\n0 4096 +\n4096 512 -\n4608 28160 +\n");
  await press(page, "Start over");
  assert.match(await give(page, "Choose files", [drive, map]), /could not be read when the drive was copied/);
  await assertSameFiles(page, drive, "--mapfile", map);

  fsvet("rm", drive, "/shell.lua");
  await press(page, "Start over");
  assert.match(await give(page, "Choose files", drive), /^No damage was found/);
  await outcomeOf(page, () => page.getByLabel("Include deleted files").click());
  assert.ok(Object.values(await assertSameFiles(page, drive, "--deleted")).includes(FILES["shell.lua"]));
  await openTab(page, "Get more back");
  await page.getByText("Options for experts").click();
  await page.getByLabel("Starts at byte").fill("0x10000");
  assert.match(await outcomeOf(page, () => page.keyboard.press("Enter")), /^That did not work.*past the end/);
});

visitor("names and contents stay text, and the zip is safe to unpack anywhere", async (page) => {
  const attack = "<img src=x onerror=alert(1)>";
  const svg = '<svg xmlns="http://www.w3.org/2000/svg" onload="alert(1)"><script>alert(1)</script></svg>';
  /** @type {Record<string, string>} */
  const files = { [attack]: `</pre>${attack}`, "a.svg": svg, "..\\up": "1", "README": "2", "readme": "3", "nul.txt": "4" };
  page.on("dialog", () => assert.fail("a script ran"));
  await give(page, "Choose files", saved(`${attack}.img`, image("esromfs", files)));
  for (const name of [attack, "a.svg"]) {
    await page.getByRole("treeitem", { name }).click();
    assert.equal(await page.getByLabel("Contents", { exact: true }).innerText(), files[name]);
  }
  assert.equal(await page.locator("#view :is(img, svg, script)").count(), 0);
  const zip = await unzipped(page);
  assert.deepEqual(Object.keys(zip.files).map((name) => name.replace(/~\d$/, "~")).sort(),
    ["/.._up~", "/README", "/_img src=x onerror=alert(1)_~", "/_nul.txt~", "/a.svg", "/readme~"]);
  assert.match(zip.text, /\/readme: .* saved as readme~/);
  await openTab(page, "Findings and bytes");
  await page.frameLocator("iframe").getByRole("button", { name: attack }).click();
  assert.equal(await page.frameLocator("iframe").locator("img").count(), 0);
});

visitor("the keyboard reaches every file of a long list, of which few rows exist", async (page) => {
  const files = Object.fromEntries(Array.from({ length: 500 }, (_, number) => [`many/${number}`, `file ${number}`]));
  await give(page, "Choose files", saved("many.img", image("esromfs", files)));
  assert.deepEqual(await rows(page), ["many"]);
  await page.getByRole("tree").focus();
  for (const key of ["ArrowDown", "ArrowRight", "End", "ArrowUp"]) await page.keyboard.press(key);
  assert.equal(await page.getByLabel("Contents", { exact: true }).innerText(), "file 498");
  assert.ok((await rows(page)).length < 50 && (await rows(page)).includes("499"));
  for (const key of ["ArrowLeft", "ArrowLeft"]) await page.keyboard.press(key);
  assert.deepEqual(await rows(page), ["many"]);
  await page.getByRole("tab", { name: "Files" }).focus();
  for (const key of ["ArrowRight", "Enter"]) await page.keyboard.press(key);
  await page.getByText("There is nothing to repair").waitFor();
});

visitor("work can be cancelled, and a huge file is refused", async (page) => {
  await outcomeOf(page, () => press(page, "Try a damaged example"));
  // The worker gets no questions, so that the work lasts.
  await page.evaluate("window.post = Worker.prototype.postMessage; Worker.prototype.postMessage = () => {}; 0");
  await page.getByLabel("Include deleted files").click();
  await page.getByRole("dialog").waitFor();
  await look(page, "working");
  await press(page, "Cancel");
  await press(page, "Download all files");
  await page.getByRole("dialog").waitFor();
  await page.keyboard.press("Escape");
  await page.evaluate("Worker.prototype.postMessage = window.post; 0");
  assert.equal(await page.getByLabel("Include deleted files").isChecked(), false);
  assert.ok("/init.lua" in (await unzipped(page)).files);

  const huge = saved("huge.img", "");
  fs.truncateSync(huge, 513 << 20);
  await press(page, "Start over");
  assert.match(await give(page, "Choose files", huge), /too large.*fsvet extract --salvage.*513 MiB/s);
  await look(page, "too-large");
});

test("from a static host it works, and its policy lets nothing out and no other script in", async (context) => {
  /** @type {(string | undefined)[]} */
  const requests = [];
  const server = http.createServer(({ url }, response) => {
    requests.push(url);
    response.setHeader("content-type", "text/html").end(fs.readFileSync(pageFile));
  }).listen(0, "127.0.0.1");
  context.after(() => server.close().closeAllConnections());
  await once(server, "listening");
  const address = `http://127.0.0.1:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}/`;
  const { page } = await visit(browser, {}, address);
  assert.match(await outcomeOf(page, () => drop(page, folder({ "a/rom": image("esromfs", FILES) }))), /^No damage was found/);
  for (const place of [page, /** @type {import("playwright-core").Worker} */ (page.workers().at(-1))]) {
    assert.equal(await /** @type {Page} */ (place).evaluate(`fetch("${address}out").then(() => "sent", () => "blocked")`), "blocked");
  }
  await page.evaluate(`new Promise((onerror) => Object.assign(new Image(), { onerror, src: "${address}picture" }))`);
  await page.evaluate('document.body.append(Object.assign(document.createElement("script"), { text: "window.hasRun = true" }))');
  assert.equal(await page.evaluate("window.hasRun"), undefined);
  assert.deepEqual(requests, ["/"]);
});
