// The result, as page_data.py packed it. The scripts are joined, in order, into one module.
// A cell is a pixel of the page's reduced maps, counted row by row. A sample is a pixel whose spectrum
// is stored. A place is a row and column of the cube's file. A position is a row and column of the
// result's maps, from the first cell. Users' text reaches the page only as text nodes and values.

const FULL_BYTE = 250; // The stored byte of a fraction of 1.
const FULL_WORD = 65533; // The same in two bytes, which the samples have.
const NO_DATA_BYTE = 255;

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const arrays = await unpack(data);
const [height, width] = data.shape;
const cellCount = height * width;
const sampleCount = arrays.places.length / 2;
const bandCount = data.axis.length;

// Inflate the block, and return a typed array for each entry of its table of contents.
async function unpack({ block, contents }) {
  const types = {
    uint8: Uint8Array, int8: Int8Array, uint16: Uint16Array, int16: Int16Array,
    int32: Int32Array, float32: Float32Array,
  };
  const text = atob(block);
  const bytes = new Uint8Array(text.length).map((_, index) => text.charCodeAt(index));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("deflate"));
  const buffer = await new Response(stream).arrayBuffer();
  return Object.fromEntries(
    Object.entries(contents).map(([name, [type, offset, length]]) => [name, new types[type](buffer, offset, length)]),
  );
}

function element(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children);
  return node;
}

// Call a function on a click, but not on the second of a double click, when the page may have changed.
function onSingleClick(button, action) {
  button.onclick = (event) => {
    event.preventDefault();
    if (event.detail <= 1) action();
  };
}

const swatch = (colour) => element("span", { className: "swatch", style: `background: ${colour}` });
const formatNumber = (value, digits = 3) => String(Number(value.toPrecision(digits)));
const formatPercent = (share, decimals = 0) => `${(100 * share).toFixed(decimals)}%`;
const sum = (values) => values.reduce((total, value) => total + value, 0);
const clamp = (value, maximum) => Math.min(Math.max(value, 0), maximum);
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const formatPlace = ([row, col]) => `row ${row}, column ${col}`;
const joinFacts = (facts) => facts.filter(Boolean).join(" \u00b7 ");

// Return the first index below `count` with the largest score, or -1 if every score is NaN.
function indexOfLargest(count, scoreOf) {
  let best = -1;
  let largest = -Infinity;
  for (let index = 0; index < count; index++) {
    const score = scoreOf(index);
    if (score > largest) {
      best = index;
      largest = score;
    }
  }
  return best;
}

// Only the upper half of each float32 was stored.
const misfits = new Float32Array(Uint32Array.from(arrays.misfit, (half) => half << 16).buffer);
const isValid = (cell) => arrays.maps[cell] !== NO_DATA_BYTE;
const hasNoData = arrays.maps.subarray(0, cellCount).includes(NO_DATA_BYTE);
const endmember = (index) => arrays.endmembers.subarray(index * bandCount, (index + 1) * bandCount);
const fromRootByte = (byte) => (byte === NO_DATA_BYTE ? NaN : (byte / FULL_BYTE) ** 2);
const deviationOf = (index, cell) => fromRootByte(arrays.uncertainty[index * cellCount + cell]);

// Return the sum of some materials' fractions in a cell, or NaN if it has no data.
function fractionOf(indices, cell) {
  let total = 0;
  for (const index of indices) {
    const stored = arrays.maps[index * cellCount + cell];
    total += stored === NO_DATA_BYTE ? NaN : stored;
  }
  return Math.min(total / FULL_BYTE, 1);
}

const rowAndColumn = (cell) => [Math.floor(cell / width), cell % width];
const positionOf = (cell) => rowAndColumn(cell).map((index) => data.step * index);

function placeOf(cell) {
  if (arrays.lookup) return [arrays.lookup[cell], arrays.lookup[cellCount + cell]];
  return positionOf(cell).map((offset, axis) => data.start[axis] + offset);
}

// Return the position of a place. In a swath it is that of the nearest cell.
function positionOfPlace([row, col]) {
  if (!arrays.lookup) return [row - data.start[0], col - data.start[1]];
  const closeness = (cell) => -Math.hypot(arrays.lookup[cell] - row, arrays.lookup[cellCount + cell] - col);
  return positionOf(indexOfLargest(cellCount, (cell) => (isValid(cell) ? closeness(cell) : NaN)));
}

// Return the map coordinates of a position as text, to about a tenth of a pixel.
function formatCoordinates(position) {
  const [a, b, c, d, e, f] = data.grid.transform;
  const [row, col] = position.map((index) => index + 0.5);
  const pixelSize = Math.hypot(a, d);
  const decimals = clamp(1 - Math.floor(Math.log10(pixelSize)), 12);
  const x = (a * col + b * row + c).toFixed(decimals);
  const y = (d * col + e * row + f).toFixed(decimals);
  return `x ${x}, y ${y}${data.grid.crs ? ` (${data.grid.crs})` : ""}`;
}

// Restore a sample's "model" or "residual" from its principal components.
function fromComponents(part, sample) {
  const basis = arrays[`${part}Basis`];
  const components = basis.length / bandCount;
  const scores = arrays[`${part}Scores`].subarray(sample * components, (sample + 1) * components);
  const scale = arrays[`${part}Scales`][sample];
  return data.axis.map(
    (_, band) => scale * scores.reduce((total, score, k) => total + score * basis[k * bandCount + band], 0),
  );
}

// Undo `compress_spectra` of pixel_spectra.py for one sample.
function spectraOf(sample) {
  const model = fromComponents("model", sample);
  const residual = fromComponents("residual", sample);
  const index = arrays.remainderPixels.indexOf(sample);
  if (index >= 0) {
    for (let band = 0; band < bandCount; band++) {
      residual[band] += arrays.remainderScales[index] * arrays.remainderScores[index * bandCount + band];
    }
  }
  return { model, residual, measured: model.map((value, band) => value + residual[band]) };
}
