// What the viewer can show. A layer has a `title`, and functions that return a cell's `colour`,
// a cell's value as `text`, and the `key` that explains the colours.

const CHANNEL_COLOURS = ["#f00", "#0f0", "#00f"];
const ALTERNATIVE_SCALE = ["#f7f7f7", "#444444"];

const rgbOf = (colour) => [1, 3, 5].map((start) => parseInt(colour.slice(start, start + 2), 16));

// Return a layer that shows values from 0 to `top` on a colour scale through some `stops`.
function scaleLayer(title, stops, top, valueOf, format) {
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
    text: (cell) => (isNaN(valueOf(cell)) ? "no data" : `${title} ${format(valueOf(cell))}`),
    key: () => element("div", { className: "scale quiet" }, "0", bar(), format(top)),
  };
}

function heatLayer(title, top, valueOf) {
  return scaleLayer(title, data.heatScale, top, valueOf, (value) => formatNumber(value, 2));
}

function legend(entries) {
  const items = entries.map(({ colour, name }) => element("li", {}, swatch(colour), name));
  return element("ul", { className: "legend" }, ...items);
}

function dominantGroup(groups, cell) {
  let dominant = null;
  let largest = -1;
  for (const group of groups) {
    const fraction = fractionOf(group.parts, cell);
    if (fraction > largest) {
      dominant = group;
      largest = fraction;
    }
  }
  return dominant;
}

const formatFraction = (group, cell) => `${group.name} ${formatPercent(fractionOf(group.parts, cell))}`;
const formatDominant = (groups, cell) => (groups.length ? formatFraction(dominantGroup(groups, cell), cell) : "");

// Return the layers for the materials as they are now grouped, by an id that survives edits.
// `channels` are the groups, if any, to show as red, green and blue.
function layersOf(groups, channels) {
  const palette = new Map(groups.map((group) => [group, rgbOf(group.colour)]));
  const layers = new Map();
  layers.set("classes", {
    title: "Class map",
    colour: (cell) => palette.get(dominantGroup(groups, cell)),
    text: (cell) => formatDominant(groups, cell),
    key: () => legend(groups.map(({ colour, name, cover }) => ({ colour, name: `${name} ${formatPercent(cover, 1)}` }))),
  });
  layers.set("colour", {
    title: data.colourCaption.split(":")[0],
    colour: (cell) => [0, 1, 2].map((channel) => arrays.rgb[channel * cellCount + cell]),
    text: (cell) => formatDominant(groups, cell),
    key: () => element("p", { className: "quiet" }, data.colourCaption),
  });
  if (!arrays.rgb) layers.delete("colour");
  layers.set("composite", {
    title: "Three materials",
    colour: (cell) => channels.map((group) => (group ? 255 * fractionOf(group.parts, cell) : 0)),
    text: (cell) => channels.filter(Boolean).map((group) => formatFraction(group, cell)).join(", "),
    key: () => legend(channels.flatMap((group, index) => (group ? [{ ...group, colour: CHANNEL_COLOURS[index] }] : []))),
  });
  layers.set("misfit", heatLayer("Misfit", data.heatTops.misfit, (cell) => misfits[cell]));
  for (const [id, title] of [["uncertainty", "Uncertainty"], ["depth", "Depth of absorption"]]) {
    const valueOf = (cell) => (arrays[id][cell] / FULL_BYTE) ** 2; // Square roots were stored.
    if (data.heatTops[id]) layers.set(id, heatLayer(title, data.heatTops[id], valueOf));
  }
  // Their maps come from the spectra of pixels, which a page without the cube lacks.
  const alternatives = (arrays.rgb ? data.alternatives : []).map((name, index) => {
    const leader = data.materials.length + index;
    return { name, leader, parts: [leader], scale: ALTERNATIVE_SCALE };
  });
  for (const { name, leader, parts, scale } of [...groups, ...alternatives]) {
    layers.set(`map ${leader}`, scaleLayer(name, scale, 1, (cell) => fractionOf(parts, cell), formatPercent));
  }
  return layers;
}
