// One pixel of the cube, with all that the page holds of it, and the ways to choose one.

const MAX_SNAP_STEPS = 2; // A sample further than this many steps of their grid is not "nearby".
const PURITY_TOLERANCE = 0.01; // Fractions this close to the largest are as good as pure.
const MAX_PURE_CANDIDATES = 300; // Of those pixels, no more spectra than this are compared.

const keyOfPlace = ([row, col]) => row * 2 ** 26 + col;
const placeOfSample = (sample) => [arrays.places[2 * sample], arrays.places[2 * sample + 1]];
const sampleByPlace = new Map(Array.from({ length: sampleCount }, (_, sample) => [keyOfPlace(placeOfSample(sample)), sample]));
const hasFractions = (sample) => arrays.sampleMaps[sample] <= FULL_WORD;

// Return the cell that shows the pixel at a place, if one does.
function cellOfPlace(place) {
  const [row, col] = positionOfPlace(place).map((offset) => Math.floor(offset / data.step));
  const cell = row * width + col;
  return cell < cellCount && cell >= 0 && keyOfPlace(placeOf(cell)) === keyOfPlace(place) ? cell : undefined;
}

// A pixel may be a cell, a sample, both or neither. A value that the page lacks is NaN, and never
// a neighbour's.
class Pixel {
  constructor(place, cell = cellOfPlace(place)) {
    this.place = place;
    this.cell = cell;
    this.sample = this.isValid ? sampleByPlace.get(keyOfPlace(place)) : undefined;
    this.isPrecise = this.sample !== undefined && hasFractions(this.sample);
  }

  static fromCell(cell) {
    return new Pixel(placeOf(cell), cell);
  }

  get isValid() {
    return this.cell === undefined || isValid(this.cell);
  }

  get position() {
    if (this.cell !== undefined) return positionOf(this.cell);
    if (this.isPrecise) return data.corner.map((corner, axis) => arrays.positions[2 * this.sample + axis] - corner);
    return positionOfPlace(this.place);
  }

  get spectra() {
    return this.sample === undefined ? undefined : spectraOf(this.sample);
  }

  // On a coarser grid, a cell has the largest misfit nearby and not that of its pixel.
  get misfit() {
    if (this.isPrecise) return arrays.sampleMisfit[this.sample];
    return data.step === 1 && this.isValid ? (misfits[this.cell] ?? NaN) : NaN;
  }

  fraction(parts) {
    if (this.isPrecise && parts[0] < data.materials.length) return sampleFraction(parts, this.sample);
    return this.cell === undefined ? NaN : fractionOf(parts, this.cell);
  }

  // That of a sum depends on how its parts' errors go together, which only `hsu edit` knows.
  deviation(parts) {
    if (!arrays.uncertainty || parts.length > 1) return NaN;
    if (this.isPrecise) return fromRootByte(arrays.sampleUncertainty[parts[0] * sampleCount + this.sample]);
    return this.cell === undefined ? NaN : deviationOf(parts[0], this.cell);
  }

  // Return text such as "36% ± 20". A sum of cells' bytes, or an alternative's map, is only rough.
  formatFraction(parts) {
    const isAlternative = parts[0] >= data.materials.length;
    const isRough = isAlternative || (parts.length > 1 && !this.isPrecise);
    const text = `${isRough ? "about " : ""}${formatPercent(this.fraction(parts))}`;
    if (!arrays.uncertainty || isAlternative) return text;
    return `${text} ${formatDeviation(this.deviation(parts))}`;
  }
}

function formatDeviation(deviation) {
  if (isNaN(deviation)) return "\u00b1 ?";
  return `\u00b1 ${Math.round(100 * deviation) || "<1"}`;
}

function sampleFraction(parts, sample) {
  return Math.min(sum(parts.map((part) => arrays.sampleMaps[part * sampleCount + sample])) / FULL_WORD, 1);
}

// Return a pixel near a cell that has a spectrum, or else the cell's own. With `preferWorstFit`, one
// that fits badly wins over a nearer one. The rows of a table are unrelated, so none stands in.
function pixelNear(cell, preferWorstFit) {
  const pixel = Pixel.fromCell(cell);
  if (!pixel.isValid || data.rowNames) return pixel;
  const reach = Math.max(data.spectraStep, data.step);
  const sample = indexOfLargest(sampleCount, (sample) => {
    const away = distance(placeOfSample(sample), pixel.place);
    if (away > MAX_SNAP_STEPS * reach || !(hasFractions(sample) || cellOfPlace(placeOfSample(sample)) >= 0)) return NaN;
    const isCandidate = preferWorstFit && away < (sample < data.regularCount ? data.step : reach);
    return isCandidate ? arrays.sampleMisfit[sample] || -away : -away;
  });
  return sample < 0 || sample === pixel.sample ? pixel : new Pixel(placeOfSample(sample));
}

// Return the pixel with most of some materials. Of those about as pure, it is the nearest to a spectrum.
function purestPixel(parts, spectrum) {
  const cell = indexOfLargest(cellCount, (cell) => fractionOf(parts, cell));
  if (cell < 0) return undefined;
  if (parts[0] >= data.materials.length) return pixelNear(cell, false);
  const fractions = Array.from({ length: sampleCount }, (_, sample) => (hasFractions(sample) ? sampleFraction(parts, sample) : -1));
  const largest = fractions.reduce((a, b) => Math.max(a, b), fractionOf(parts, cell));
  const pure = [...fractions.keys()].filter((sample) => fractions[sample] >= largest - PURITY_TOLERANCE);
  if (!pure.length) return Pixel.fromCell(cell);
  const candidates = pure.filter((_, index) => index % Math.ceil(pure.length / MAX_PURE_CANDIDATES) === 0);
  const closeness = (index) => -Math.hypot(...spectraOf(candidates[index]).measured.map((value, band) => value - spectrum[band]));
  return new Pixel(placeOfSample(candidates[indexOfLargest(candidates.length, closeness)]));
}
