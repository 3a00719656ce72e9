// The page and the command make the same of each image. IMAGES names other folders to take them from.

import assert from "node:assert/strict";
import fs from "node:fs";
import path from "node:path";
import { after, test } from "node:test";
import { gunzipSync } from "node:zlib";
import { assertSameFiles, downloaded, fresh, fsvet, give, launch, openTab, outcomeOf, press, root, visit } from "./support.js";

const USUAL = [
  "wrappers/world.zip", "wrappers/esromfs.hex.gz", "wrappers/nand.bin", "wrappers/dump.xz", "wrappers/gpt.img", "wrappers/families.uf2",
  "nicefs/free-list-cycle.img", "nicefs/leaked-block.img", "esromfs/header-lost.img", "embfs/checksum-mismatch.img", "README.md",
  // Their numbers overflow 32 bits if they are added up.
  "esromfs/directory-size.img", "esromfs/regressions/byte-order-flipped-without-entries.img",
];

const images = process.env.IMAGES?.split(path.delimiter).flatMap((top) => fs.readdirSync(top, { recursive: true }).map((name) => path.resolve(top, String(name))))
  .filter((file) => fs.statSync(file).isFile()).sort() ?? USUAL.map((name) => path.join(root, "corpus", name));

const browser = await launch();
const { page, faults } = await visit(browser);
after(() => browser.close());

/** @param {string[]} words */
async function assertSameRepair(words) {
  const copy = fresh("copy");
  const { status } = fsvet("fsck", "-y", "-o", copy, ...words);
  const text = await openTab(page, "Repaired image");
  if (!fs.existsSync(copy)) return assert.match(text, /It cannot be repaired/);
  assert.equal(text.includes("cannot be fully repaired"), status === 4, text);
  const name = text.match(/Download (the image|it all the same)/)?.[0];
  const [given, written] = [name ? await downloaded(page, name) : words[0], copy].map((file) => fs.readFileSync(file));
  // The page leaves a sound drive from a zip as it is, and the command packs it again.
  assert.ok(given.equals(written) || gunzipSync(given).equals(gunzipSync(written)));
}

// A first part is picked with the later ones.
for (const file of images.filter((file) => !/\.(?!001)\d{3}$/.test(file))) {
  test(path.relative(root, file), async (context) => {
    const parts = images.filter((other) => file.endsWith(".001") && other.startsWith(file.slice(0, -3)));
    if (await page.getByText("Start over").isVisible()) await press(page, "Start over");
    let [text, words] = [await give(page, "Choose files", parts.length > 0 ? parts : file), [file]];
    if (text.startsWith("Which one")) {
      const found = fsvet("scan", "--json", file).stdout.trim().split("\n").map((line) => JSON.parse(line));
      const cards = page.locator("button.card");
      assert.equal(await cards.count(), found.length);
      const { format, offset, member } = found.at(-1);
      text = await outcomeOf(page, () => cards.last().click());
      words = [file, "-t", format, "--offset", String(offset), ...(member ? ["--member", member] : [])];
    } else if (text.includes("Search for esromfs")) {
      assert.notEqual(fsvet("extract", "--salvage", file, fresh("none")).status, 0);
      text = await outcomeOf(page, () => press(page, "Search for esromfs"));
      words = [file, "-t", "esromfs"];
    }
    if (text.includes("What happened")) {
      const files = await assertSameFiles(page, ...words);
      await assertSameRepair(words);
      context.diagnostic(`${Object.keys(files).length} entries: ${text.split("\n")[0]}`);
    } else {
      assert.notEqual(fsvet("extract", "--salvage", words[0], fresh("none"), ...words.slice(1)).status, 0, text);
      context.diagnostic(`both refuse: ${text.split("\n")[0]}`);
    }
    assert.deepEqual(faults.splice(0), []);
  });
}
