// What the viewer can show. A layer has a `title`, and functions that return a cell's `colour`,
// a pixel's value as `text`, and the `key` that explains the colours. One that `isUnknown` until the
// command has run is striped.

const CHANNEL_COLOURS = ["#f00", "#0f0", "#00f"];
const GREY_SCALE = ["#f7f7f7", "#444444"]; // For a map that is not one material's.
const UNKNOWN_RGB = [187, 187, 187];

const rgbOf = (colour) => [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16));
const patternKey = (className, text) => element("span", {}, element("span", { className: `swatch ${className}` }), text);

// Return a layer that shows values from 0 to the `top` of a range, on a colour scale through `stops`.
function scaleLayer(title, stops, { top, isClipped }, valueOf, format) {
  const colours = stops.map(rgbOf);
  const palette = Array.from({ length: 256 }, (_, level) => {
    const position = (level / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    return colours[below].map((value, channel) => value + (position - below) * (colours[below + 1][channel] - value));
  });
  const bar = () => element("i", { style: `background: linear-gradient(to right, ${stops})` });
  return {
    title,
    colour: (cell) => palette[Math.min(Math.round((255 * valueOf(cell)) / top), 255)],
    text: ({ cell }) => (isNaN(valueOf(cell)) ? "" : `${title} ${format(valueOf(cell))}`),
    key: () => [title, element("div", { className: "scale" }, "0", bar(), `${format(top)}${isClipped ? " or more" : ""}`)],
  };
}

function heatLayer(title, range, valueOf) {
  return scaleLayer(title, data.heatScale, range, valueOf, (value) => formatNumber(value, 2));
}

// Return a layer of which nothing is known.
function blankLayer(title) {
  return { title, isUnknown: true, colour: () => UNKNOWN_RGB, text: () => "", key: () => [title] };
}

const formatShare = (group, pixel) => `${group.name} ${pixel.formatFraction(group.parts)}`;

function fractionLayer(group) {
  if (!group.parts.length) return blankLayer(group.name);
  const valueOf = (cell) => fractionOf(group.parts, cell);
  const layer = scaleLayer(group.name, group.scale ?? GREY_SCALE, { top: 1 }, valueOf, formatPercent);
  return { ...layer, text: (pixel) => (isNaN(pixel.fraction(group.parts)) ? "" : formatShare(group, pixel)) };
}

function uncertaintyLayer(group) {
  const title = `Uncertainty of ${group.name}`;
  const [part] = group.parts;
  const stored = arrays.uncertainty.subarray(part * cellCount, (part + 1) * cellCount);
  if (group.parts.length !== 1 || stored.every((byte) => byte === NO_DATA_BYTE)) return blankLayer(title);
  // All materials share one scale, so that their maps can be compared.
  const { top } = data.heatRanges.uncertainty;
  const range = { top, isClipped: stored.some((byte) => fromRootByte(byte) > top) };
  const format = (deviation) => `\u00b1 ${formatNumber(100 * deviation, 2)} points`;
  const layer = scaleLayer(title, data.heatScale, range, (cell) => deviationOf(part, cell), format);
  return { ...layer, text: (pixel) => formatShare(group, pixel) };
}

// Return the group with the largest fraction. None is returned where the dropped materials have more.
function dominantGroup(groups, droppedParts, fractionOfParts) {
  const group = groups[indexOfLargest(groups.length, (index) => fractionOfParts(groups[index].parts))];
  return group && fractionOfParts(group.parts) > fractionOfParts(droppedParts) ? group : undefined;
}

function classLayer(groups) {
  const mapped = groups.filter(({ parts }) => parts.length).map((group) => ({ ...group, rgb: rgbOf(group.colour) }));
  const dropped = [...data.materials.keys()].filter((index) => draft.isDropped(index));
  return {
    title: "Class map",
    colour: (cell) => dominantGroup(mapped, dropped, (parts) => fractionOf(parts, cell))?.rgb ?? UNKNOWN_RGB,
    text(pixel) {
      const group = dominantGroup(mapped, dropped, (parts) => pixel.fraction(parts));
      return group ? formatShare(group, pixel) : "";
    },
    key: () => ["The material with the largest share of each pixel"],
  };
}

// `channels` are the groups, if any, to show as red, green and blue.
function compositeLayer(channels) {
  return {
    title: "Three materials",
    colour: (cell) => channels.map((group) => (group ? 255 * fractionOf(group.parts, cell) : 0)),
    text: (pixel) => channels.filter(Boolean).map((group) => formatShare(group, pixel)).join(", "),
    key: () => channels.flatMap((group, index) => (group ? [element("span", {}, swatch(CHANNEL_COLOURS[index]), group.name)] : [])),
  };
}

// Return a layer of the saved result as it must be shown when the maps have to be solved again.
function outdatedLayer(layer) {
  const text = (pixel) => (layer.text(pixel) ? `was ${layer.text(pixel)}` : "unknown");
  return { ...layer, isUnknown: true, text, key: () => [...layer.key(), "(before your change)"] };
}

// Return the layers for the materials as they are now grouped, by an id that survives edits.
function layersOf(groups, alternatives, selected, channels) {
  const layers = new Map([["classes", classLayer(groups)]]);
  if (arrays.rgb) {
    layers.set("colour", {
      title: data.colourCaption.split(":")[0],
      colour: (cell) => [0, 1, 2].map((channel) => arrays.rgb[channel * cellCount + cell]),
      text: layers.get("classes").text,
      key: () => [data.colourCaption],
    });
  }
  layers.set("composite", compositeLayer(channels));
  const { misfit, depth, uncertainty } = data.heatRanges;
  layers.set("misfit", heatLayer(data.step > 1 ? "Largest misfit nearby" : "Misfit", misfit, (cell) => misfits[cell]));
  if (depth) {
    layers.set("depth", { ...heatLayer("Depth of absorption", depth, (cell) => fromRootByte(arrays.depth[cell])), isOfCube: true });
  }
  if (selected.length > 1) {
    const name = selected.map((group) => group.name).join(" + ");
    layers.set("selection", fractionLayer({ name, parts: selected.flatMap(({ parts }) => parts) }));
  }
  // The alternatives' maps come from the spectra of pixels, which a page without the cube lacks.
  for (const group of [...groups, ...(arrays.rgb ? alternatives : [])]) layers.set(`map ${group.leader}`, fractionLayer(group));
  for (const group of uncertainty ? groups : []) layers.set(`uncertainty ${group.leader}`, uncertaintyLayer(group));
  if (draft.needsSolving) {
    for (const [id, layer] of layers) {
      if (id === "colour") layers.set(id, { ...layer, text: () => "" });
      else if (!layer.isOfCube && !layer.isUnknown) layers.set(id, outdatedLayer(layer));
    }
  }
  return layers;
}
