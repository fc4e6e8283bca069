// The picked pixel: its fractions, and its spectrum beside the model's.

const MAX_LISTED_WITH_ZEROS = 6; // Of more materials than this, the absent ones are not listed.

const pixelPlot = new Plot(byId("pixel-plot"), "The pixel's spectrum and the model's");
const formatPlace = ([row, col]) => `row ${row}, column ${col}`;

// Show a cell, and return its measured spectrum if one is stored.
// With `preferWorstFit`, a nearby pixel that fits badly is shown in place of the nearest one.
function showPixel(cell, groups, preferWorstFit) {
  const place = placeOf(cell);
  const title = data.rowNames?.[cell] ?? `Pixel at ${formatPlace(place)}`;
  byId("pixel-title").textContent = isValid(cell) ? title : "No data here";
  byId("add").hidden = !isValid(cell) || !arrays.rgb;
  showFractions(cell, groups);

  let sample = isValid(cell) ? nearestSample(place, preferWorstFit ? data.spectraStep : 0) : -1;
  let note = "";
  if (sample >= 0 && String(placeOfSample(sample)) !== String(place)) {
    if (data.rowNames) {
      // The rows of a table are unrelated, so a neighbour cannot stand in.
      note = "This spectrum is not stored.";
      sample = -1;
    } else {
      note = `This is the spectrum at ${formatPlace(placeOfSample(sample))}, nearby.`;
    }
  }
  byId("pixel-note").textContent = note;
  if (sample < 0) {
    pixelPlot.show([]);
    return undefined;
  }
  const { measured, model, residual } = spectraOf(sample);
  pixelPlot.show([
    { name: "Measured", values: measured, lineColour: "#1c1c1c" },
    { name: "Model", values: model, lineColour: "#e98c00", dashes: "6 3" },
    { name: "Difference", values: residual, lineColour: "#8a94a6" },
  ]);
  return measured;
}

// Show a bar for each material in a cell, the largest first.
function showFractions(cell, groups) {
  const bars = groups
    .map((group) => ({ ...group, fraction: fractionOf(group.parts, cell) }))
    .filter(({ fraction }) => fraction > 0 || (fraction === 0 && groups.length <= MAX_LISTED_WITH_ZEROS))
    .sort((a, b) => b.fraction - a.fraction)
    .flatMap(({ name, colour, fraction }) => [
      element("span", {}, name),
      element("i", { style: `background: ${colour}; width: ${formatPercent(fraction)}` }),
      element("span", {}, formatPercent(fraction)),
    ]);
  byId("fractions").replaceChildren(...bars);
}
