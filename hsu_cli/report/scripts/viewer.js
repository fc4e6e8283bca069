// The large map. It zooms and pans by pointer or keyboard, and reports the cell under the cursor
// and the one that is picked. A point is [x, y], on the canvas or in the image.

const ZOOM_STEP = 1.5; // For one press of a key or a button.
const ZOOM_PER_WHEEL_LINE = 1.08;
const PIXELS_PER_WHEEL_LINE = 33;
const MAX_CELL_PIXELS = 128; // Zooming stops when a cell is this wide on the screen.
const MAX_CLICK_PIXELS = 5; // A pointer that moves this far while it is down drags, and does not click.
const MIN_CURSOR_PIXELS = 5; // The frames around cells keep these sizes, so they show at any zoom.
const MIN_PICKED_PIXELS = 12;

// Return how far an arrow key moves, here and in the plots.
const arrowStep = (event) => (event.shiftKey ? 10 : 1);

class Viewer {
  #image = element("canvas", { width, height });
  #centre = [width / 2, height / 2]; // The point of the image in the middle of the canvas.
  #zoom = 1; // At 1, the whole image fits.
  #pointers = new Map(); // The last point of each pointer that is down, by its id.
  #draggedPixels = 0;
  cursor = null;
  picked = null;

  constructor(canvas, onCursor, onPick) {
    Object.assign(this, { canvas, onCursor, onPick });
    const pointOf = (event) => [event.offsetX, event.offsetY];
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, pointOf(event));
      this.#draggedPixels = 0;
    };
    canvas.onpointermove = (event) => this.#onPointerMove(event.pointerId, pointOf(event));
    canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      const wasDown = this.#pointers.delete(event.pointerId);
      if (wasDown && this.#draggedPixels < MAX_CLICK_PIXELS) this.pick(this.#cellAt(pointOf(event)));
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
    this.#image.getContext("2d").putImageData(pixels, 0, 0);
    this.draw();
  }

  pick(cell) {
    if (cell === null) return;
    this.picked = cell;
    this.#setCursor(cell);
    this.onPick(cell);
  }

  fit() {
    this.#zoom = 1;
    this.#centre = [width / 2, height / 2];
    this.draw();
  }

  // Zoom, and keep what lies at a point of the canvas in its place.
  zoomBy(factor, point = this.#canvasSize.map((side) => side / 2)) {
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
    const [left, top] = this.#toCanvas([0, 0]);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingEnabled = cellPixels < 1;
    pen.drawImage(this.#image, left, top, width * cellPixels, height * cellPixels);
    this.#frameCell(pen, this.cursor, MIN_CURSOR_PIXELS);
    this.#frameCell(pen, this.picked, MIN_PICKED_PIXELS);
  }

  // Draw a frame in white on black, which shows on any colour.
  #frameCell(pen, cell, minSide) {
    if (cell === null) return;
    const [x, y] = this.#middleOf(cell);
    const side = Math.max(this.#cellPixels + 2, minSide);
    for (const [strokeStyle, lineWidth] of [["#000", 3.5], ["#fff", 1.5]]) {
      Object.assign(pen, { strokeStyle, lineWidth }).strokeRect(x - side / 2, y - side / 2, side, side);
    }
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

  #pan(offsets) {
    this.#centre = offsets.map((offset, axis) => clamp(this.#centre[axis] + offset, [width, height][axis]));
    this.draw();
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
    const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    this.#pointers.set(id, point);
    this.#draggedPixels += distance(before, point);
    if (otherPoint) this.zoomBy(distance(point, otherPoint) / (distance(before, otherPoint) || 1), otherPoint);
    else this.#pan(before.map((value, axis) => (value - point[axis]) / this.#cellPixels));
  }

  #onKey(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const cell = this.cursor ?? this.picked ?? 0;
    const direction = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    const factor = { "+": ZOOM_STEP, "=": ZOOM_STEP, "-": 1 / ZOOM_STEP }[event.key];
    if (direction) this.#stepCursor(cell, direction.map((sign) => sign * arrowStep(event)));
    else if (factor) this.zoomBy(factor, this.#middleOf(cell));
    else if (event.key === "0") this.fit();
    else if (event.key === "Enter" || event.key === " ") this.pick(cell);
    else return;
    event.preventDefault();
  }

  // Move the cursor by some rows and columns, and centre on it if it would leave the canvas.
  #stepCursor(cell, steps) {
    const [row, col] = rowAndColumn(cell).map((index, axis) => clamp(index + steps[axis], data.shape[axis] - 1));
    const target = row * width + col;
    const isOutside = this.#middleOf(target).some((value, axis) => value < 0 || value > this.#canvasSize[axis]);
    if (isOutside) this.#centre = [col + 0.5, row + 0.5];
    this.#setCursor(target);
  }
}
