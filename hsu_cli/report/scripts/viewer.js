// The large view. It zooms and pans by pointer or keyboard, and tells which cell is meant.

class Viewer {
  #image = element("canvas", { width, height });
  #centre = [width / 2, height / 2];
  #zoom = 1;
  #pointers = new Map();
  #dragged = 0;
  cursor = null;
  picked = null;

  constructor(canvas, onCursor, onPick) {
    Object.assign(this, { canvas, onCursor, onPick });
    new ResizeObserver(() => this.draw()).observe(canvas);
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
      this.#dragged = 0;
    };
    canvas.onpointermove = (event) => this.#move(event.pointerId, [event.offsetX, event.offsetY]);
    canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    canvas.onpointerup = (event) => {
      const clicked = this.#pointers.delete(event.pointerId) && this.#dragged < 5;
      if (clicked) this.pick(this.#cellAt([event.offsetX, event.offsetY]));
    };
    canvas.onkeydown = (event) => this.#press(event);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const lines = event.deltaMode ? event.deltaY : event.deltaY / 33;
      this.zoomBy(1.08 ** -lines, [event.offsetX, event.offsetY]);
    }, { passive: false });
  }

  show(layer) {
    const pixels = new ImageData(width, height);
    for (let cell = 0; cell < cells; cell++) {
      const colour = isValid(cell) && layer.colour(cell);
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
    this.#point(cell);
    this.onPick(cell);
  }

  fit() {
    [this.#zoom, this.#centre] = [1, [width / 2, height / 2]];
    this.draw();
  }

  // Zoom, and keep what lies at a point of the canvas in its place.
  zoomBy(factor, point = this.#size.map((side) => side / 2)) {
    const before = this.#inImage(point);
    this.#zoom = Math.max(Math.min(this.#zoom * factor, (this.#zoom * 128) / this.#scale), 1);
    this.#shift(this.#inImage(point).map((after, axis) => before[axis] - after));
  }

  draw() {
    const [canvas, scale] = [this.canvas, this.#scale];
    if (!scale || matchMedia("print").matches) return;
    [canvas.width, canvas.height] = this.#size.map((side) => Math.round(side * devicePixelRatio));
    const pen = canvas.getContext("2d");
    const [left, top] = this.#onCanvas([0, 0]);
    pen.scale(devicePixelRatio, devicePixelRatio);
    pen.imageSmoothingEnabled = scale < 1;
    pen.drawImage(this.#image, left, top, width * scale, height * scale);
    for (const [cell, least] of [[this.cursor, 5], [this.picked, 12]]) {
      if (cell === null) continue;
      const [x, y] = this.#middleOf(cell);
      const side = Math.max(scale + 2, least);
      for (const [strokeStyle, lineWidth] of [["#000", 3.5], ["#fff", 1.5]]) {
        Object.assign(pen, { strokeStyle, lineWidth }).strokeRect(x - side / 2, y - side / 2, side, side);
      }
    }
  }

  get #size() {
    return [this.canvas.clientWidth, this.canvas.clientHeight];
  }

  get #scale() {
    return this.#zoom * Math.min(this.#size[0] / width, this.#size[1] / height);
  }

  #onCanvas(point) {
    return point.map((at, axis) => (at - this.#centre[axis]) * this.#scale + this.#size[axis] / 2);
  }

  #inImage(point) {
    return point.map((at, axis) => (at - this.#size[axis] / 2) / this.#scale + this.#centre[axis]);
  }

  #middleOf(cell) {
    return this.#onCanvas(rowAndColumn(cell).reverse().map((index) => index + 0.5));
  }

  #cellAt(point) {
    const [col, row] = this.#inImage(point).map(Math.floor);
    return row >= 0 && row < height && col >= 0 && col < width ? row * width + col : null;
  }

  #shift(steps) {
    this.#centre = steps.map((step, axis) => clamp(this.#centre[axis] + step, [width, height][axis]));
    this.draw();
  }

  #point(cell) {
    this.cursor = cell;
    this.onCursor(cell);
    this.draw();
  }

  #move(id, point) {
    const before = this.#pointers.get(id);
    if (!before) return this.#point(this.#cellAt(point));
    const other = [...this.#pointers].find(([own]) => own !== id)?.[1];
    const apart = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
    this.#pointers.set(id, point);
    this.#dragged += apart(before, point);
    if (other) this.zoomBy(apart(point, other) / (apart(before, other) || 1), other);
    else this.#shift(before.map((at, axis) => (at - point[axis]) / this.#scale));
  }

  #press(event) {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const cell = this.cursor ?? this.picked ?? 0;
    const step = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    const factor = { "+": 1.5, "=": 1.5, "-": 1 / 1.5 }[event.key];
    if (step) this.#walk(cell, step.map((own) => own * (event.shiftKey ? 10 : 1)));
    else if (factor) this.zoomBy(factor, this.#middleOf(cell));
    else if (event.key === "0") this.fit();
    else if (event.key === "Enter" || event.key === " ") this.pick(cell);
    else return;
    event.preventDefault();
  }

  #walk(cell, step) {
    const [row, col] = rowAndColumn(cell).map((at, axis) => clamp(at + step[axis], data.shape[axis] - 1));
    const outside = this.#middleOf(row * width + col).some((at, axis) => at < 0 || at > this.#size[axis]);
    if (outside) this.#centre = [col + 0.5, row + 0.5];
    this.#point(row * width + col);
  }
}

const clamp = (value, most) => Math.min(Math.max(value, 0), most);
