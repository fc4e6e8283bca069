// The picked pixel: its fractions, and its spectrum beside the model's.

const pixelPlot = new Plot(byId("pixel-plot"), "The pixel's spectrum and the model's");
const placeText = ([row, col]) => `row ${row}, column ${col}`;

// Show a cell, and return its measured spectrum if it has one.
function showPixel(cell, groups, seekingMisfit) {
  const place = placeOf(cell);
  const stored = isValid(cell) ? storedNear(place, seekingMisfit ? data.spectraStep : 0) : -1;
  const title = data.names?.[cell] ?? `Pixel at ${placeText(place)}`;
  byId("pixel-title").textContent = isValid(cell) ? title : "No data here";
  byId("add").hidden = !isValid(cell);
  const shares = groups.map((group) => ({ ...group, share: fractionOf(group.parts, cell) }));
  byId("fractions").replaceChildren(
    ...shares
      .filter(({ share }) => share > 0 || (share === 0 && groups.length <= 6))
      .sort((a, b) => b.share - a.share)
      .flatMap(({ name, colour, share }) => [
        element("span", {}, name),
        element("i", { style: `background: ${colour}; width: ${percent(share)}` }),
        element("span", {}, percent(share)),
      ]),
  );
  const near = stored < 0 ? place : [...arrays.places.subarray(2 * stored, 2 * stored + 2)];
  const elsewhere = String(near) !== String(place);
  byId("pixel-note").textContent = elsewhere ? `This is the spectrum at ${placeText(near)}, nearby.` : "";
  if (elsewhere && data.names) byId("pixel-note").textContent = "This spectrum is not stored.";
  if (stored < 0 || (elsewhere && data.names)) return pixelPlot.show([]);
  const { measured, model, residual } = spectraOf(stored);
  pixelPlot.show([
    { name: "Measured", values: measured, ink: "#1c1c1c" },
    { name: "Model", values: model, ink: "#e98c00", dashes: "6 3" },
    { name: "Difference", values: residual, ink: "#8a94a6" },
  ]);
  return measured;
}
