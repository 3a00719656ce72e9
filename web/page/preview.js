// One file: its verdict, and a look at its contents.

const MOST_TEXT = 256 << 10;
const MOST_HEX = 4 << 10;
const MOST_PICTURE = 32 << 20;

/**
 * Only kinds of picture that cannot hold a script. SVG is shown as the text that it is.
 * @type {[RegExp, string][]}
 */
const PICTURES = [[/^\x89PNG/, "png"], [/^\xff\xd8\xff/, "jpeg"], [/^GIF8[79]a/, "gif"], [/^RIFF.{4}WEBP/s, "webp"], [/^BM.{4}\0{4}/s, "bmp"]];

/** @param {Standing} standing */
const badge = (standing) => element("span", `badge ${standing}`, STANDINGS[standing]);

/** @param {Uint8Array} bytes */
function hexRows(bytes) {
  const ROW = 8;
  const rows = [];
  for (let start = 0; start < bytes.length; start += ROW) {
    const row = [...bytes.subarray(start, start + ROW)];
    const hex = row.map((byte) => byte.toString(16).padStart(2, "0")).join(" ");
    const text = String.fromCharCode(...row).replace(/[^ -~]/g, ".");
    rows.push(`${start.toString(16).padStart(4, "0")}  ${hex.padEnd(3 * ROW)} ${text}`);
  }
  return rows.join("\n");
}

/**
 * As text if it is mostly that, with a mark for each byte that is not, and for each run of wiped ones.
 * @param {Uint8Array} bytes
 * @param {number} size Of the whole file.
 */
function textOrHex(bytes, size) {
  const encoding = { 0xfffe: "utf-16le", 0xfeff: "utf-16be" }[(bytes[0] << 8) | bytes[1]] ?? "utf-8";
  let marks = 0;
  const text = new TextDecoder(encoding).decode(bytes.subarray(0, MOST_TEXT))
    .replace(/\0{16,}|\ufffd{16,}/g, (run) => `[${run.length} bytes that are no text]`)
    .replace(/(?![\t\n\r])[\p{Cc}\p{Bidi_Control}\ufffd]/gu, () => ((marks += 1), "\ufffd"));
  const isText = marks < text.length / 10;
  const most = isText ? MOST_TEXT : MOST_HEX;
  return present([
    element("pre", { className: "quote", tabIndex: 0, role: "group", ariaLabel: "Contents" }, isText ? text : hexRows(bytes.subarray(0, most))),
    size > most && element("p", "aside", `This is the first ${amount(most)}. Download it to see the rest.`),
  ]);
}

/**
 * @param {Uint8Array<ArrayBuffer>} bytes
 * @param {Entry} entry
 */
function contentsOf(bytes, { path, size }) {
  if (size === 0) return [element("p", "aside", "It is empty.")];
  const start = String.fromCharCode(...bytes.subarray(0, 12));
  const type = PICTURES.find(([magic]) => magic.test(start))?.[1];
  if (!type || size > MOST_PICTURE) return textOrHex(bytes, size);
  const src = URL.createObjectURL(new Blob([bytes], { type: `image/${type}` }));
  const picture = element("img", { src, alt: `The picture ${path}` });
  picture.onload = picture.onerror = () => {
    URL.revokeObjectURL(src);
    if (picture.naturalWidth > 0) return;
    picture.replaceWith(element("p", "aside", "This browser cannot show the picture. Here are its bytes."), ...textOrHex(bytes, size));
  };
  return [picture];
}

/**
 * @param {HTMLElement} panel
 * @param {Engine} engine
 * @param {Entry} entry
 * @param {number} index
 */
async function showPreview(panel, engine, entry, index) {
  const hasContents = entry.kind !== "directory";
  const save = () => downloadFrom(engine, { ask: "read", entry: index, most: entry.size }, entry.savedAs.replace(/.*\//s, ""));
  const heading = element("div", "buttons", element("h2", "", entry.path), badge(entry.standing), hasContents && button("", save, "Download"));
  panel.replaceChildren(heading, element("p", "aside", whyItStandsSo(entry).join(" ")));
  if (!hasContents) return;
  const contents = await engine.ask({ ask: "read", entry: index, most: MOST_PICTURE })
    .then((bytes) => contentsOf(bytes, entry), (error) => [element("p", "notice lost", `It cannot be shown: ${error.message}`)]);
  // Another file may have been chosen meanwhile.
  if (heading.parentNode) panel.append(...contents);
}
