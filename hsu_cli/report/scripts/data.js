// The result, as page_data.py packed it. The scripts are joined, in order, into one module.
// Users' text reaches the page only as text nodes and values, never as markup.

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const arrays = await unpack(data);
const [height, width] = data.shape;
const cells = height * width;
const bandCount = data.axis.length;
const FULL = 250;
const NO_DATA = 255;

async function unpack({ block, arrays: listed }) {
  const types = {
    uint8: Uint8Array, int8: Int8Array, uint16: Uint16Array, int16: Int16Array,
    int32: Int32Array, float32: Float32Array,
  };
  const text = atob(block);
  const bytes = new Uint8Array(text.length).map((_, n) => text.charCodeAt(n));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  return Object.fromEntries(
    Object.entries(listed).map(([name, [type, at, size]]) => [name, new types[type](buffer, at, size)]),
  );
}

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const swatch = (colour) => element("span", { className: "swatch", style: `background: ${colour}` });
const rounded = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const percent = (share, digits = 0) => `${(100 * share).toFixed(digits)}%`;
const sum = (values) => values.reduce((total, value) => total + value, 0);

const misfits = new Float32Array(Uint32Array.from(arrays.misfit, (half) => half << 16).buffer);
const isValid = (cell) => arrays.maps[cell] !== NO_DATA;
const endmember = (index) => arrays.endmembers.subarray(index * bandCount, (index + 1) * bandCount);

// The summed fraction of some maps in a cell; NaN where there is none.
function fractionOf(indices, cell) {
  let total = 0;
  for (const index of indices) {
    const stored = arrays.maps[index * cells + cell];
    total += stored === NO_DATA ? NaN : stored;
  }
  return Math.min(total / FULL, 1);
}

const rowAndColumn = (cell) => [Math.floor(cell / width), cell % width];

// A cell's row and column in the cube's file.
function placeOf(cell) {
  if (arrays.lookup) return [arrays.lookup[cell], arrays.lookup[cells + cell]];
  return rowAndColumn(cell).map((index, axis) => data.start[axis] + data.step * index);
}

function coordinatesOf(cell) {
  const [a, b, c, d, e, f] = data.grid.transform;
  const [row, col] = rowAndColumn(cell).map((index) => data.step * index + 0.5);
  const digits = Math.min(Math.max(1 - Math.floor(Math.log10(Math.hypot(a, d))), 0), 12);
  const [x, y] = [a * col + b * row + c, d * col + e * row + f].map((v) => v.toFixed(digits));
  return `x ${x}, y ${y}${data.grid.crs ? ` (${data.grid.crs})` : ""}`;
}

// The stored pixel nearest to a place. One that fits worst comes first if it lies within `reach`.
function storedNear([row, col], reach) {
  let [best, least] = [-1, Infinity];
  for (let n = 0; n < arrays.places.length / 2; n++) {
    const distance = Math.hypot(arrays.places[2 * n] - row, arrays.places[2 * n + 1] - col);
    const cost = n >= data.regular && distance < reach ? distance - reach : distance;
    if (cost < least) [best, least] = [n, cost];
  }
  return best;
}

function fromComponents(part, pixel) {
  const [basis, scores] = [arrays[`${part}Basis`], arrays[`${part}Scores`]];
  const size = basis.length / bandCount;
  const own = scores.subarray(pixel * size, (pixel + 1) * size);
  const inBand = (band) => own.reduce((total, score, k) => total + score * basis[k * bandCount + band], 0);
  return data.axis.map((_, band) => arrays[`${part}Scales`][pixel] * inBand(band));
}

function spectraOf(pixel) {
  const [model, residual] = [fromComponents("model", pixel), fromComponents("residual", pixel)];
  const exact = arrays.exact.indexOf(pixel);
  for (let band = 0; exact >= 0 && band < bandCount; band++) {
    residual[band] += arrays.exactScales[exact] * arrays.exactScores[exact * bandCount + band];
  }
  return { model, residual, measured: model.map((value, band) => value + residual[band]) };
}
