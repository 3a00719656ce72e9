// The page in a browser, and the command to compare it with.

import assert from "node:assert/strict";
import { execFileSync, spawnSync } from "node:child_process";
import fs from "node:fs";
import os from "node:os";
import path from "node:path";
import { pathToFileURL } from "node:url";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

export const root = path.resolve(import.meta.dirname, "../..");
const command = path.resolve(root, process.env.FSVET ?? "target/debug/fsvet");
export const pageFile = path.resolve(root, process.env.PAGE ?? "target/web/fsvet.html");

const scratch = fs.mkdtempSync(path.join(os.tmpdir(), "fsvet-page-"));
process.on("exit", () => fs.rmSync(scratch, { recursive: true }));

/** @param {string} name A path of this name that nothing has yet. */
export const fresh = (name) => path.join(fs.mkdtempSync(`${scratch}/`), name);

/**
 * A folder that holds these files.
 * @param {Record<string, string | Uint8Array>} files
 */
export function folder(files, name = "files") {
  const top = fresh(name);
  for (const [file, contents] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(top, file)), { recursive: true });
    fs.writeFileSync(path.join(top, file), contents);
  }
  return top;
}

/** @param {...string} words */
export const fsvet = (...words) => spawnSync(command, words, { encoding: "utf8", maxBuffer: 1 << 28 });

/**
 * @param {string} format
 * @param {Record<string, string | Uint8Array>} files
 * @param {...string} options
 */
export function image(format, files, ...options) {
  const file = fresh(`${format}.img`);
  assert.equal(fsvet("mkfs", format, file, "--from", folder(files), "--quiet", ...options).stderr, "");
  return fs.readFileSync(file);
}

/** @type {(name: string, bytes: string | Uint8Array) => string} */
export const saved = (name, bytes) => path.join(folder({ [name]: bytes }), name);

/**
 * What lies below `top`. A link counts as a file that holds its target, as in the page's zip.
 * @param {string} top
 * @returns {Record<string, string>}
 */
export function treeOf(top, below = "") {
  return Object.assign({}, ...fs.readdirSync(path.join(top, below), { withFileTypes: true }).map((entry) => {
    const [name, file] = [`${below}/${entry.name}`, path.join(top, below, entry.name)];
    // An image may have modes that keep even the owner out.
    if (top.startsWith(scratch) && !entry.isSymbolicLink()) fs.chmodSync(file, 0o700);
    if (entry.isDirectory()) return { [`${name}/`]: "", ...treeOf(top, name) };
    return { [name]: entry.isSymbolicLink() ? fs.readlinkSync(file, "latin1") : fs.readFileSync(file, "latin1") };
  }));
}

export const launch = () => chromium.launch({
  executablePath: process.env.CHROMIUM ?? execFileSync("sh", ["-c", "command -v google-chrome || command -v chromium"], { encoding: "utf8" }).trim(),
});

/**
 * Opens the page from disk. `faults` gets every script error, broken policy and request.
 * @param {import("playwright-core").Browser} browser
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
export async function visit(browser, options, address = pathToFileURL(pageFile).href) {
  const page = await browser.newPage({ viewport: { width: 1180, height: 900 }, ...options });
  page.setDefaultTimeout(60_000);
  await page.goto(address);
  /** @type {string[]} */
  const faults = [];
  page.on("pageerror", (error) => faults.push(String(error)));
  page.on("console", (message) => message.type() === "error" && faults.push(message.text()));
  page.on("request", (request) => /^(blob|data):/.test(request.url()) || faults.push(request.url()));
  return { page, faults };
}

/** @type {(page: Page, name: string) => Promise<void>} */
export const press = (page, name) => page.getByRole("button", { name, exact: true }).click();

/**
 * Does `action`, and waits for the view or the complaint that it ends in.
 * @param {Page} page
 * @param {() => Promise<unknown>} action
 */
export async function outcomeOf(page, action) {
  const first = page.locator("#view > :first-child");
  await first.evaluateAll((nodes) => nodes.forEach((node) => node.setAttribute("data-old", "")));
  await action();
  await first.and(page.locator(":not([data-old])")).waitFor();
  return page.locator("#view").innerText();
}

/**
 * Presses a button that opens a picker, and picks `files`.
 * @param {Page} page
 * @param {string} name
 * @param {string | string[]} files
 */
export async function choose(page, name, files) {
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), press(page, name)]);
  await chooser.setFiles(files);
}

/** @type {(page: Page, name: string, files: string | string[]) => Promise<string>} */
export const give = (page, name, files) => outcomeOf(page, () => choose(page, name, files));

/** @type {(page: Page, name: string) => Promise<string>} */
export async function openTab(page, name) {
  await page.getByRole("tab", { name }).click();
  return page.getByRole("tabpanel", { name }).innerText();
}

/**
 * Presses a button, and gives the file that it downloads.
 * @param {Page} page
 * @param {string} name
 */
export async function downloaded(page, name) {
  const [download] = await Promise.all([page.waitForEvent("download"), press(page, name)]);
  const file = fresh(download.suggestedFilename());
  await download.saveAs(file);
  return file;
}

/** @param {Page} page */
export async function unzipped(page) {
  const top = fresh("zip");
  execFileSync("unzip", ["-q", await downloaded(page, "Download all files"), "-d", top], { env: { ...process.env, LC_ALL: "C.UTF-8" } });
  /** @param {string} name */
  const read = (name) => fs.readFileSync(path.join(top, name), "utf8");
  return { files: treeOf(path.join(top, "files")), text: read("report.txt"), json: JSON.parse(read("report.json")) };
}

/**
 * Asserts that the page gives the files that `extract --salvage` gives, and doubts those that it doubts.
 * @param {Page} page
 * @param {...string} words The image, and any options.
 */
export async function assertSameFiles(page, ...words) {
  const top = fresh("extracted");
  const { status, stdout, stderr } = fsvet("extract", "--salvage", words[0], top, ...words.slice(1));
  assert.equal(status, 0, stderr);
  const files = treeOf(top);
  if (Object.keys(files).every((name) => name.endsWith("/")) && await page.getByText("Download all files").isHidden()) return files;
  const zip = await unzipped(page);
  assert.deepEqual(Object.keys(zip.files).sort(), Object.keys(files).sort());
  assert.deepEqual(zip.files, files);
  const doubted = stdout.split("These may differ")[1]?.match(/(?<=^ {2})\/.+/gm) ?? [];
  for (const name of doubted.filter((name) => name in files)) assert.ok(zip.text.includes(`\n- ${name}: `), `the report names ${name}`);
  return files;
}
