// The large map. It zooms and pans by pointer or keyboard, and reports the cell under the cursor
// and the one that is clicked. A point is [x, y], on the canvas or in the image.

const ZOOM_STEP = 1.5; // For one press of a key or a button.
const ZOOM_PER_WHEEL_LINE = 1.08;
const PIXELS_PER_WHEEL_LINE = 33;
const MAX_CELL_PIXELS = 128; // Zooming stops when a cell is this wide on the screen.
const MAX_CLICK_PIXELS = 5; // A pointer that moves this far while it is down drags, and does not click.
const MIN_CURSOR_PIXELS = 5; // The frames around cells keep these sizes, so they show at any zoom.
const MIN_PICKED_PIXELS = 12;
const MARK_RADIUS_PIXELS = 11; // Of the ring around a numbered mark.
const MAX_SCALE_BAR_PIXELS = 140;
const OUTLINE_ROOM = 0.8; // An outline is zoomed to fill this share of the canvas.

// Return how far an arrow key moves, here and in the plots.
const arrowStep = (event) => (event.shiftKey ? 10 : 1);

// Return the point of the image in the middle of the pixel at a position.
const pointOfPosition = ([row, col]) => [(col + 0.5) / data.step, (row + 0.5) / data.step];

// Return a small canvas to be repeated as a pattern, in which each pixel has `colourAt(x, y)`.
function patternTile(colourAt, side = 8) {
  const tile = element("canvas", { width: side, height: side });
  const pen = tile.getContext("2d");
  for (let index = 0; index < side * side; index++) {
    const point = [index % side, Math.floor(index / side)];
    pen.fillStyle = colourAt(...point);
    pen.fillRect(...point, 1, 1);
  }
  return tile;
}

// These match the classes .no-data and .unknown of style.css.
const NO_DATA_TILE = patternTile((x, y) => (x < 4 === y < 4 ? "#6e6e6e" : "#a5a5a5"));
const UNKNOWN_TILE = patternTile((x, y) => ((x + y) % 8 < 2 ? "#fffe" : "#fff5"));

// Stroke a path in white on black, which shows on any map.
function strokeOnBlack(pen, path) {
  for (const [strokeStyle, lineWidth] of [["#000", 3.5], ["#fff", 1.5]]) {
    Object.assign(pen, { strokeStyle, lineWidth }).stroke(path);
  }
}

class Viewer {
  #image = element("canvas", { width, height });
  #centre = [width / 2, height / 2]; // The point of the image in the middle of the canvas.
  #zoom = 1; // At 1, the whole image fits.
  #pointers = new Map(); // The last point of each pointer that is down, by its id.
  #draggedPixels = 0;
  #isStriped = false;
  #picked = null; // The position of the picked pixel.
  #outline = []; // The corners of an outlined area, as points of the image.
  cursor = null;
  marks = []; // The positions that get a numbered ring.

  // `onClick` gets a cell, and the index of the mark that was hit, or -1.
  constructor(canvas, scaleBar, onCursor, onClick) {
    Object.assign(this, { canvas, scaleBar, onCursor, onClick });
    const pointOf = (event) => [event.offsetX, event.offsetY];
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, pointOf(event));
      this.#draggedPixels = 0;
    };
    canvas.onpointermove = (event) => this.#onPointerMove(event.pointerId, pointOf(event));
    canvas.onpointerleave = () => this.#setCursor(null);
    canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      const wasDown = this.#pointers.delete(event.pointerId);
      if (wasDown && this.#draggedPixels < MAX_CLICK_PIXELS) this.#click(pointOf(event));
    };
    canvas.onkeydown = (event) => this.#onKey(event);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const lines = event.deltaMode ? event.deltaY : event.deltaY / PIXELS_PER_WHEEL_LINE;
      this.zoomBy(ZOOM_PER_WHEEL_LINE ** -lines, pointOf(event));
    }, { passive: false });
  }

  show(layer) {
    const pixels = new ImageData(width, height);
    for (let cell = 0; cell < cellCount; cell++) {
      const colour = isValid(cell) ? layer.colour(cell) : null;
      if (!colour) continue;
      pixels.data.set(colour, 4 * cell);
      pixels.data[4 * cell + 3] = 255;
    }
    this.#isStriped = layer.isUnknown;
    this.#image.getContext("2d").putImageData(pixels, 0, 0);
    this.draw();
  }

  // Frame the pixel at a position, and bring it into view.
  showPicked(position) {
    this.#picked = position;
    this.#reveal(pointOfPosition(position));
    this.draw();
  }

  // Outline the area within the pixels at four positions, clockwise from the top left, and zoom to it.
  showOutline(corners) {
    const outwards = [[-0.5, -0.5], [-0.5, 0.5], [0.5, 0.5], [0.5, -0.5]];
    this.#outline = corners.map((corner, index) => pointOfPosition(corner.map((value, axis) => value + outwards[index][axis])));
    const spans = [0, 1].map((axis) => this.#outline.map((point) => point[axis])).map((values) => [Math.min(...values), Math.max(...values)]);
    const cellPixels = Math.min(...spans.map(([low, high], axis) => (OUTLINE_ROOM * this.#canvasSize[axis]) / (high - low)));
    this.#centre = spans.map(([low, high]) => (low + high) / 2);
    this.zoomBy(cellPixels / this.#cellPixels, this.#toCanvas(this.#centre));
  }

  // Zoom in or out with the picked pixel in the middle, as far as the image's edges allow.
  zoomOnPicked(factor) {
    this.zoomBy(factor, this.#toCanvas(this.#centre));
    if (this.#picked) this.#centre = pointOfPosition(this.#picked);
    this.#pan([0, 0]);
  }

  fit() {
    this.#zoom = 1;
    this.#centre = [width / 2, height / 2];
    this.draw();
  }

  // Zoom, and keep what lies at a point of the canvas in its place.
  zoomBy(factor, point) {
    const before = this.#toImage(point);
    const maxZoom = (this.#zoom * MAX_CELL_PIXELS) / this.#cellPixels;
    this.#zoom = Math.max(Math.min(this.#zoom * factor, maxZoom), 1);
    this.#pan(this.#toImage(point).map((after, axis) => before[axis] - after));
  }

  draw() {
    const canvas = this.canvas;
    const cellPixels = this.#cellPixels;
    if (!cellPixels || matchMedia("print").matches) return;
    [canvas.width, canvas.height] = this.#canvasSize.map((side) => Math.round(side * devicePixelRatio));
    const pen = canvas.getContext("2d");
    const box = [...this.#toCanvas([0, 0]), width * cellPixels, height * cellPixels];
    const fillBox = (tile, globalCompositeOperation) => {
      Object.assign(pen, { fillStyle: pen.createPattern(tile, "repeat"), globalCompositeOperation }).fillRect(...box);
    };
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingEnabled = cellPixels < 1;
    pen.drawImage(this.#image, ...box);
    if (this.#isStriped) fillBox(UNKNOWN_TILE, "source-atop");
    if (hasNoData) fillBox(NO_DATA_TILE, "destination-over");
    pen.globalCompositeOperation = "source-over";
    if (this.#outline.length) {
      strokeOnBlack(pen, new Path2D(`M${this.#outline.map((point) => this.#toCanvas(point)).join("L")}Z`));
    }
    this.marks.forEach((position, index) => this.#drawMark(pen, position, index + 1));
    if (this.cursor !== null) this.#drawFrame(pen, this.#middleOf(this.cursor), cellPixels, MIN_CURSOR_PIXELS);
    if (this.#picked) {
      this.#drawFrame(pen, this.#toCanvas(pointOfPosition(this.#picked)), cellPixels / data.step, MIN_PICKED_PIXELS);
    }
    this.#showScaleBar();
  }

  #drawFrame(pen, [x, y], innerSide, minSide) {
    const side = Math.max(innerSide + 2, minSide);
    const frame = new Path2D();
    frame.rect(x - side / 2, y - side / 2, side, side);
    strokeOnBlack(pen, frame);
  }

  #drawMark(pen, position, number) {
    const [x, y] = this.#toCanvas(pointOfPosition(position));
    const ring = new Path2D();
    ring.arc(x, y, MARK_RADIUS_PIXELS, 0, 2 * Math.PI);
    strokeOnBlack(pen, ring);
    const label = [number, x + MARK_RADIUS_PIXELS + 2, y];
    Object.assign(pen, { font: "bold 13px sans-serif", strokeStyle: "#000", lineWidth: 3, fillStyle: "#fff" });
    pen.strokeText(...label);
    pen.fillText(...label);
  }

  // Show a round length: on the ground if the grid tells it, and else in the cube's pixels.
  #showScaleBar() {
    const metres = data.grid?.pixelMetres;
    const unitPixels = this.#cellPixels / data.step / (metres ?? 1);
    const longest = MAX_SCALE_BAR_PIXELS / unitPixels;
    const power = 10 ** Math.floor(Math.log10(longest));
    const length = power * ([5, 2].find((factor) => factor * power <= longest) ?? 1);
    let text = `${formatNumber(length)} pixel${length === 1 ? "" : "s"}`;
    if (metres) text = length < 1000 ? `${formatNumber(length)} m` : `${formatNumber(length / 1000)} km`;
    this.scaleBar.textContent = text;
    this.scaleBar.style.width = `${length * unitPixels}px`;
  }

  get #canvasSize() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  // The side of a cell on the screen.
  get #cellPixels() {
    return this.#zoom * Math.min(this.#canvasSize[0] / width, this.#canvasSize[1] / height);
  }

  #toCanvas(point) {
    return point.map((value, axis) => (value - this.#centre[axis]) * this.#cellPixels + this.#canvasSize[axis] / 2);
  }

  #toImage(point) {
    return point.map((value, axis) => (value - this.#canvasSize[axis] / 2) / this.#cellPixels + this.#centre[axis]);
  }

  #middleOf(cell) {
    const [row, col] = rowAndColumn(cell);
    return this.#toCanvas([col + 0.5, row + 0.5]);
  }

  #cellAt(point) {
    const [col, row] = this.#toImage(point).map(Math.floor);
    return row >= 0 && row < height && col >= 0 && col < width ? row * width + col : null;
  }

  // Move the image, but leave no part of the canvas empty that it could fill.
  #pan(offsets) {
    this.#centre = [width, height].map((size, axis) => {
      const margin = Math.min(this.#canvasSize[axis] / this.#cellPixels, size) / 2;
      return margin + clamp(this.#centre[axis] + offsets[axis] - margin, size - 2 * margin);
    });
    this.draw();
  }

  // Centre on a point of the image if it lies outside the canvas.
  #reveal(point) {
    if (this.#toCanvas(point).some((value, axis) => value < 0 || value > this.#canvasSize[axis])) {
      this.#pan(point.map((value, axis) => value - this.#centre[axis]));
    }
  }

  // A ring stands for its mark, until the pixels are large enough to be picked one by one.
  #click(point) {
    const cell = this.#cellAt(point);
    if (cell === null) return;
    const isHit = (position) => distance(this.#toCanvas(pointOfPosition(position)), point) < MARK_RADIUS_PIXELS;
    this.#setCursor(cell);
    this.onClick(cell, this.#cellPixels < MARK_RADIUS_PIXELS ? this.marks.findIndex(isHit) : -1);
  }

  #setCursor(cell) {
    this.cursor = cell;
    this.onCursor(cell);
    this.draw();
  }

  // A pointer that is up moves the cursor. One that is down pans, and two pinch to zoom.
  #onPointerMove(id, point) {
    const before = this.#pointers.get(id);
    if (!before) return this.#setCursor(this.#cellAt(point));
    const otherPoint = [...this.#pointers].find(([otherId]) => otherId !== id)?.[1];
    this.#pointers.set(id, point);
    this.#draggedPixels += distance(before, point);
    if (otherPoint) this.zoomBy(distance(point, otherPoint) / (distance(before, otherPoint) || 1), otherPoint);
    else this.#pan(before.map((value, axis) => (value - point[axis]) / this.#cellPixels));
  }

  #onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const cell = this.cursor ?? this.#cellAt(this.#toCanvas(pointOfPosition(this.#picked))) ?? 0;
    const direction = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[event.key];
    if (direction) this.#stepCursor(cell, direction.map((sign) => sign * arrowStep(event)));
    else if (factor) this.zoomBy(factor, this.#middleOf(cell));
    else if (event.key === "0") this.fit();
    else if (event.key === "Enter" || event.key === " ") this.onClick(cell, -1);
    else return;
    event.preventDefault();
  }

  // Move the cursor by some rows and columns, and centre on it if it would leave the canvas.
  #stepCursor(cell, steps) {
    const [row, col] = rowAndColumn(cell).map((index, axis) => clamp(index + steps[axis], data.shape[axis] - 1));
    this.#reveal([col + 0.5, row + 0.5]);
    this.#setCursor(row * width + col);
  }
}
