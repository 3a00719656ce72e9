// The map: a cell for each block, coloured by owner, with the chosen chain drawn over it.

/**
 * @typedef {object} Spotlight
 * @property {Extent[]} chain The blocks to light up, in order.
 * @property {number} [loopTo] The place in `chain` that its last block leads back to.
 * @property {Extent} [focus] What was clicked, or what a finding is about.
 */

/** More arrows than this hide the map. */
const MOST_ARROWS = 120;
const LARGEST_CELL = 28;
/** Browsers refuse taller canvases. */
const TALLEST_CANVAS = 16000;

class BlockMap {
  /** @type {Spotlight} */
  spotlight = { chain: [] };
  zoom = 0;
  /** The side of a cell in CSS pixels. */
  side = 1;
  columns = 1;

  /** @param {(offset: number) => void} onChoose */
  constructor(onChoose) {
    this.canvas = /** @type {HTMLCanvasElement} */ (byId("map"));
    this.frame = byId("map-frame");
    this.pen = /** @type {CanvasRenderingContext2D} */ (this.canvas.getContext("2d"));
    /** For each cell, the span that matters most in it. @type {Stretch[]} */
    this.cells = new Array(Math.ceil(facts.length / facts.cellBytes));
    for (const span of spans) {
      for (const cell of this.cellsOf(extentOf(span))) {
        if (!this.cells[cell] || this.cells[cell][2] < span[2]) this.cells[cell] = span;
      }
    }
    this.canvas.addEventListener("click", (event) => {
      const offset = this.offsetUnder(event);
      if (offset !== undefined) onChoose(offset);
    });
    this.canvas.addEventListener("mousemove", (event) => this.name(this.offsetUnder(event)));
    this.canvas.addEventListener("mouseleave", () => this.name(undefined));
    byId("zoom-in").addEventListener("click", () => this.zoomBy(1));
    byId("zoom-out").addEventListener("click", () => this.zoomBy(-1));
    addEventListener("resize", () => this.draw());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.draw());
  }

  /** @param {Extent} extent */
  *cellsOf({ start, end }) {
    const last = Math.min(Math.ceil(end / facts.cellBytes), this.cells.length);
    for (let cell = Math.floor(start / facts.cellBytes); cell < last; cell++) yield cell;
  }

  /** @param {MouseEvent} event */
  offsetUnder({ offsetX, offsetY }) {
    const column = Math.floor(offsetX / this.side);
    const cell = Math.floor(offsetY / this.side) * this.columns + column;
    if (column >= this.columns || !this.cells[cell]) return undefined;
    return Math.max(cell * facts.cellBytes, this.cells[cell][0]);
  }

  /** @param {number | undefined} offset */
  name(offset) {
    const span = offset === undefined ? undefined : rowAt(spans, offset);
    byId("hover").textContent = span ? `${facts.unit} ${addressOf(offset ?? 0)}: ${describe(span)}` : "";
  }

  /** @param {number} step */
  zoomBy(step) {
    const before = this.side;
    this.zoom = Math.max(0, this.zoom + step);
    this.show(this.spotlight);
    if (step > 0 && this.side === before) this.zoom -= step;
  }

  /** @param {Spotlight} spotlight */
  show(spotlight) {
    this.spotlight = spotlight;
    this.draw();
    const first = spotlight.focus ?? spotlight.chain[0];
    const y = first ? this.centre(first.start)[1] - this.frame.scrollTop : 0;
    if (y < 0 || y > this.frame.clientHeight) this.frame.scrollTop += y - this.frame.clientHeight / 2;
  }

  /** Takes the largest cells that fit without scrolling, and then zooms. */
  layOut() {
    const width = Math.max(this.frame.clientWidth, LARGEST_CELL);
    /** @param {number} side */
    const height = (side) => Math.ceil(this.cells.length / Math.floor(width / side)) * side;
    let side = LARGEST_CELL;
    while (side > 2 && height(side) > innerHeight * 0.3) side--;
    side = Math.min(LARGEST_CELL, side * 2 ** this.zoom);
    while (side > 1 && height(side) * devicePixelRatio > TALLEST_CANVAS) side--;
    this.side = side;
    this.columns = Math.floor(width / side);
    this.canvas.width = width * devicePixelRatio;
    this.canvas.height = height(side) * devicePixelRatio;
    this.canvas.style.width = `${width}px`;
    this.pen.scale(devicePixelRatio, devicePixelRatio);
  }

  /**
   * @param {number} offset
   * @returns {[number, number]}
   */
  centre(offset) {
    const cell = Math.floor(offset / facts.cellBytes);
    const [column, row] = [cell % this.columns, Math.floor(cell / this.columns)];
    return [(column + 0.5) * this.side, (row + 0.5) * this.side];
  }

  draw() {
    this.layOut();
    const { pen, side, spotlight: { chain, loopTo, focus } } = this;
    const lit = new Uint8Array(this.cells.length);
    for (const extent of focus ? [...chain, focus] : chain) {
      for (const cell of this.cellsOf(extent)) lit[cell] = 1;
    }
    const gap = side >= 16 ? 2 : Number(side >= 5);
    const dimmed = chain.length > 0 ? 0.3 : 1;
    this.cells.forEach(([, , use, owner], cell) => {
      const [x, y] = this.centre(cell * facts.cellBytes);
      pen.globalAlpha = lit[cell] || facts.uses[use] === "unused" ? 1 : dimmed;
      pen.fillStyle = colourOf(facts.uses[use], owner);
      pen.fillRect(x - (side - gap) / 2, y - (side - gap) / 2, side - gap, side - gap);
    });
    pen.globalAlpha = 1;

    const ink = getComputedStyle(document.body).color;
    const jumps = chain.slice(1).map((to, index) => [chain[index], to]).filter(([from, to]) => from.end !== to.start);
    for (const [from, to] of jumps.slice(0, MOST_ARROWS)) this.arrow(from.start, to.start, ink);
    if (loopTo !== undefined) this.arrow(chain[chain.length - 1].start, chain[loopTo].start, ALARM);
    for (const finding of facts.findings) {
      if (finding.severity === "error") this.ring(finding.offset, ALARM);
    }
    if (focus) this.ring(focus.start, ink, 2);
  }

  /**
   * @param {number} offset
   * @param {string} colour
   */
  ring(offset, colour, margin = 0) {
    const [x, y] = this.centre(offset);
    const radius = Math.max(this.side / 2 - 1, 4) + margin;
    Object.assign(this.pen, { strokeStyle: colour, lineWidth: 2 });
    this.pen.strokeRect(x - radius, y - radius, 2 * radius, 2 * radius);
  }

  /**
   * Bends to its left, so that the way back never hides the way there.
   * @param {number} from
   * @param {number} to
   * @param {string} colour
   */
  arrow(from, to, colour) {
    const { pen } = this;
    const [[x0, y0], [x1, y1]] = [this.centre(from), this.centre(to)];
    const length = Math.hypot(x1 - x0, y1 - y0);
    Object.assign(pen, { strokeStyle: colour, lineWidth: colour === ALARM ? 2.5 : 1.25, lineCap: "round" });
    pen.beginPath();
    if (length === 0) {
      pen.arc(x0, y0, Math.max(this.side / 4, 7), 0, 2 * Math.PI);
    } else {
      const bend = Math.min(0.4, 24 / length);
      const [x, y] = [(x0 + x1) / 2 + (y1 - y0) * bend, (y0 + y1) / 2 - (x1 - x0) * bend];
      const heading = Math.atan2(y1 - y, x1 - x);
      pen.moveTo(x0, y0);
      pen.quadraticCurveTo(x, y, x1, y1);
      for (const turn of [-0.5, 0.5]) {
        pen.moveTo(x1, y1);
        pen.lineTo(x1 - 7 * Math.cos(heading + turn), y1 - 7 * Math.sin(heading + turn));
      }
    }
    pen.stroke();
  }
}
