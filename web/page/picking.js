// Files from a picker or a drop.

/** @typedef {(picked: Promise<Picked[]>) => unknown} Taker */

/**
 * @param {"files" | "folder"} kind
 * @param {Taker} take
 */
function pick(kind, take) {
  const input = element("input", { type: "file", multiple: true, webkitdirectory: kind === "folder" });
  input.onchange = () =>
    take(Promise.resolve([...(input.files ?? [])].map((file) => ({ file, path: file.webkitRelativePath || file.name }))));
  input.click();
}

/**
 * @param {HTMLElement} area
 * @param {Taker} take
 * @param {HTMLElement} marked What shows that a drop would land here.
 */
function takeDrops(area, take, marked = area) {
  area.ondragover = area.ondragleave = area.ondrop = (event) => {
    const { type, dataTransfer } = event;
    if (!dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    event.stopPropagation();
    marked.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    // The items are gone once the event is over.
    take(Promise.all([...dataTransfer.items].map(filesOf)).then((lists) => lists.flat()));
  };
}

/** @param {DataTransferItem & { getAsFileSystemHandle?(): Promise<FileSystemHandle> }} item */
function filesOf(item) {
  const [entry, file] = [item.webkitGetAsEntry(), item.getAsFile()];
  if (!entry?.isDirectory) return file ? [{ file, path: file.name }] : [];
  // Chromium reads no entries for a page from disk, and gives no handles for folders such as the game's.
  const handle = location.protocol === "file:" && item.getAsFileSystemHandle?.();
  return (handle ? handle.then((top) => filesAtHandle(top, top.name)) : filesAtEntry(entry)).catch(() => {
    throw new Error("The browser did not hand over the dropped folder. Use a button to choose it.");
  });
}

/**
 * @param {FileSystemHandle} handle
 * @param {string} path
 * @returns {Promise<Picked[]>}
 */
async function filesAtHandle(handle, path) {
  if (handle instanceof FileSystemFileHandle) return [{ file: await handle.getFile(), path }];
  const lists = [];
  for await (const [name, child] of /** @type {FileSystemDirectoryHandle} */ (handle)) lists.push(await filesAtHandle(child, `${path}/${name}`));
  return lists.flat();
}

/**
 * @param {FileSystemEntry} entry
 * @returns {Promise<Picked[]>}
 */
async function filesAtEntry(entry) {
  if (entry.isFile) {
    const file = await new Promise((...settle) => /** @type {FileSystemFileEntry} */ (entry).file(...settle));
    return [{ file, path: entry.fullPath.slice(1) }];
  }
  const reader = /** @type {FileSystemDirectoryEntry} */ (entry).createReader();
  const lists = [];
  for (;;) {
    /** @type {FileSystemEntry[]} */
    const batch = await new Promise((...settle) => reader.readEntries(...settle));
    if (batch.length === 0) return lists.flat();
    lists.push(...(await Promise.all(batch.map(filesAtEntry))));
  }
}

/** @param {Picked} picked */
const isInWorld = ({ path }) => /\/(level\.dat$|opencomputers\/)|^opencomputers\//.test(path);

/**
 * Leaves out the rest of a world, which may have gigabytes of landscape.
 * @param {Picked[]} picked
 */
function withoutLandscape(picked) {
  if (!picked.some(isInWorld)) return picked;
  const drives = picked.filter(({ path }) => /(^|\/)opencomputers\/[^/]*\.bin$/.test(path));
  if (drives.length > 0) return drives;
  throw new Error(
    "This world has no drive file, which would be opencomputers/ADDRESS.bin. Only a drive in unmanaged mode has one. " +
    "An ordinary drive is a plain folder in opencomputers, and you can copy its files as they are.",
  );
}
