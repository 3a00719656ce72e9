// The repaired image, and how to put it back.

/**
 * The game finds a drive by its name. Any other copy gets one that tells it from the original.
 * @param {Rescued} rescued
 * @param {Repaired} repaired
 */
function nameOfCopy(rescued, repaired) {
  if (isForTheGame(rescued, repaired)) return rescued.name;
  if (repaired.isSameForm && !/\.\d+$/.test(rescued.name)) return `repaired-${rescued.name}`;
  return `repaired-${rescued.name.replace(/\.[^.]*$/, "")}.${{ gzip: "img.gz", hex: "hex", bare: "img" }[repaired.packing]}`;
}

/** @type {(rescued: Rescued, repaired: Repaired) => boolean} */
const isForTheGame = ({ name }, { packing }) => packing === "gzip" && name.endsWith(".bin");

/**
 * @param {Rescued} rescued
 * @param {Repaired} repaired
 */
function stepsToPutBack(rescued, repaired) {
  const name = nameOfCopy(rescued, repaired);
  if (isForTheGame(rescued, repaired)) {
    return [
      "Leave the world, or stop the server. A running game overwrites the drive when it saves.",
      ["In the world’s folder, open the folder ", code("opencomputers"), "."],
      ["Move the old ", code(name), " to a safe place, and keep it."],
      "Put the download in its place, under exactly that name. Do not unpack it, and remove any “(1)” that your browser has added.",
      "Start the world, and restart the computer that has the drive.",
    ];
  }
  return [
    "Keep your original file. If the repair has guessed wrongly, it is all that you have.",
    !repaired.isSameForm && `The download is not in the form of your file (${rescued.report.location ?? "several reads"}). ` +
      "It lacks any archive, addresses or spare bytes, and any other file that lay around it. " +
      "Write it only where the image itself belongs, and let your programmer add what the chip needs.",
    repaired.packing === "gzip" && "It is packed with gzip. Unpack it first, unless your tool does that.",
    "Write it with the programmer or disk tool that you read it with, and let that verify what it wrote.",
    repaired.packing === "bare" && rescued.format === "NiceFS" && "Do not put it into a Minecraft world as it is. OpenComputers wipes a drive that is not packed with gzip.",
  ];
}

/**
 * @param {Engine} engine
 * @param {Rescued} rescued
 * @param {Repaired} repaired
 */
function repairTab(engine, rescued, repaired) {
  const { errors_found: found, errors_left: left, findings, may_differ: doubts } = repaired.report;
  const name = nameOfCopy(rescued, repaired);
  const isRepaired = found > 0 || Boolean(rescued.merge);
  const save = element("p", "buttons",
    button(left === 0 && isRepaired ? "primary" : "", () => downloadFrom(engine, { ask: "repaired" }, name), left > 0 ? "Download it all the same" : "Download the image"),
    element("span", "aside", `${name}, ${amount(repaired.size)}`));
  if (left > 0) {
    const obstacles = [...new Set(findings.flatMap(({ obstacle }) => obstacle ?? []))].map(sentence);
    return element("div", "card",
      element("h2", "", "It cannot be fully repaired"),
      element("p", "notice lost", `A copy would still have ${count(left, "error")}. Download the files instead, and copy them to a fresh drive.`),
      list("ul", obstacles),
      element("p", "aside", "A backup, another read or one of the options under “Get more back” may help."),
      !repaired.isUnchanged && save);
  }
  return element("div", "card",
    element("h2", "", isRepaired ? "A repaired copy is ready" : "There is nothing to repair"),
    element("p", "", isRepaired ? "Its record of the files is in order again."
      : "Its record of the files is in order. You can still download the image as fsvet has read it."),
    doubts.length > 0 && element("p", "notice doubt",
      `${count(doubts.length, "file or folder", "files or folders")} in it may differ from what was stored. A repair cannot bring back what is gone.`),
    save,
    !repaired.isUnchanged && element("h3", "", "To put it back"),
    !repaired.isUnchanged && list("ol", stepsToPutBack(rescued, repaired)));
}
