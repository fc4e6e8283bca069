// The panel of the picked pixel, all of which is about that one pixel, and the list of patches.

const MAX_LISTED_WITH_ZEROS = 6; // Of more materials than this, the absent ones are not listed.
const MIN_LISTED_FRACTION = 0.005; // Less than this reads as 0%.

const pixelPlot = new Plot(byId("pixel-plot"), "The pixel's spectrum and the model's");
const patchPixels = data.patches.map(({ row, col }) => new Pixel([row, col]));

// Show a pixel. If it stands in for one that was `clicked`, a link to that one calls `onPick`.
function showPixel(pixel, groups, clicked, onPick) {
  const title = data.rowNames?.[pixel.cell] ?? `Pixel at ${formatPlace(pixel.place)}`;
  byId("pixel-title").textContent = pixel.isValid ? title : "No data here";
  byId("pixel-facts").textContent = joinFacts([
    data.grid && formatCoordinates(pixel.position),
    !isNaN(pixel.misfit) && `misfit\u00a0${draft.needsSolving ? "?" : formatNumber(pixel.misfit, 2)}`,
  ]);
  byId("add").hidden = !pixel.isValid || !arrays.rgb;
  byId("add").querySelector("button").disabled = draft.isAdded(pixel.place);
  showFractions(pixel, groups);

  const { measured, model, residual } = pixel.spectra ?? {};
  const lines = [{ name: "Measured", values: measured, lineColour: "#1c1c1c" }];
  if (!draft.needsSolving) {
    lines.push({ name: "Model", values: model, lineColour: "#e98c00", dashes: "6 3" });
    lines.push({ name: "Difference", values: residual, lineColour: "#8a94a6" });
  }
  pixelPlot.show(measured ? lines : []);

  let note = [];
  if (clicked && String(clicked.place) !== String(pixel.place)) {
    const link = element("button", { className: "link", onclick: () => onPick(clicked) }, formatPlace(clicked.place));
    note = ["This pixel is near your click, and its spectrum is stored. You clicked ", link, "."];
  } else if (pixel.isValid && !measured && arrays.rgb) {
    note = ["This pixel's spectrum is not stored in the page."];
  }
  byId("pixel-note").replaceChildren(...note);
}

// Show a bar for each material in a pixel, the largest first.
function showFractions(pixel, groups) {
  const bars = groups
    .map((group) => ({ ...group, fraction: pixel.fraction(group.parts) }))
    .filter(({ fraction, parts }) => fraction >= (groups.length > MAX_LISTED_WITH_ZEROS && parts.length ? MIN_LISTED_FRACTION : 0))
    .sort((a, b) => b.fraction - a.fraction)
    .flatMap(({ name, colour, fraction, parts }) => {
      const label = element("span", {}, name);
      if (draft.needsSolving) {
        return [label, element("i", { className: "unknown" }), element("span", {}, parts.length ? `? (was ${formatPercent(fraction)})` : "?")];
      }
      const bar = element("i", { style: `background: ${colour}; width: ${formatPercent(fraction)}` });
      return [label, bar, element("span", {}, pixel.formatFraction(parts))];
    });
  byId("fractions").replaceChildren(...(pixel.isValid ? bars : []));
}

// List the patches that no mixture explains, and return a function that updates their buttons.
function listPatches(onPick, onAdd) {
  const buttons = data.patches.map(({ pixels, angle_degrees }, index) => {
    const pixel = patchPixels[index];
    const link = element("button", { className: "link", onclick: () => onPick(pixel) }, formatPlace(pixel.place));
    const button = element("button", { ariaLabel: `Add patch ${index + 1}` });
    onSingleClick(button, () => onAdd(pixel));
    const size = `: ${pixels} pixel${pixels === 1 ? "" : "s"}, ${angle_degrees.toFixed(0)}\u00b0 off`;
    byId("patches").querySelector("ol").append(element("li", {}, link, size, button));
    return button;
  });
  byId("patches").hidden = !buttons.length;
  return () =>
    buttons.forEach((button, index) => {
      button.disabled = draft.isAdded(patchPixels[index].place);
      button.textContent = button.disabled ? "Added" : "Add";
    });
}
