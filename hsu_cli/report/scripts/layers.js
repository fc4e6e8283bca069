// What the view can show. A layer has a title, a cell's colour and value, and its key.

const rgbOf = (colour) => [1, 3, 5].map((at) => parseInt(colour.slice(at, at + 2), 16));

function scaleLayer(title, stops, top, valueOf, format) {
  const colours = stops.map(rgbOf);
  const palette = Array.from({ length: 256 }, (_, level) => {
    const at = (level / 255) * (stops.length - 1);
    const low = Math.min(Math.floor(at), stops.length - 2);
    return colours[low].map((value, k) => value + (at - low) * (colours[low + 1][k] - value));
  });
  const bar = () => element("i", { style: `background: linear-gradient(to right, ${stops})` });
  return {
    title,
    colour: (cell) => palette[Math.min(Math.round((255 * valueOf(cell)) / top), 255)],
    value: (cell) => (isNaN(valueOf(cell)) ? "no data" : `${title} ${format(valueOf(cell))}`),
    key: () => element("div", { className: "scale quiet" }, "0", bar(), format(top)),
  };
}

function legend(entries) {
  const items = entries.map(({ colour, name }) => element("li", {}, swatch(colour), name));
  return element("ul", { className: "legend" }, ...items);
}

// Return the layers by a lasting id, for the materials as now grouped.
function layersOf(groups, channels) {
  function largest(cell) {
    let [best, most] = [null, -1];
    for (const group of groups) {
      const share = fractionOf(group.parts, cell);
      if (share > most) [best, most] = [group, share];
    }
    return best;
  }
  const share = (group, cell) => `${group.name} ${percent(fractionOf(group.parts, cell))}`;
  const dominant = (cell) => (groups.length ? share(largest(cell), cell) : "");
  const palette = new Map(groups.map((group) => [group, rgbOf(group.colour)]));
  const layers = new Map();
  layers.set("classes", {
    title: "Class map",
    colour: (cell) => palette.get(largest(cell)),
    value: dominant,
    key: () => legend(groups.map((own) => ({ ...own, name: `${own.name} ${percent(own.cover, 1)}` }))),
  });
  layers.set("colour", {
    title: data.colours.split(":")[0],
    colour: (cell) => [0, 1, 2].map((k) => arrays.rgb[k * cells + cell]),
    value: dominant,
    key: () => element("p", { className: "quiet" }, data.colours),
  });
  layers.set("composite", {
    title: "Three materials",
    colour: (cell) => channels.map((group) => (group ? 255 * fractionOf(group.parts, cell) : 0)),
    value: (cell) => channels.flatMap((group) => (group ? [share(group, cell)] : [])).join(", "),
    key: () => legend(channels.flatMap((own, k) => (own ? [{ ...own, colour: ["#f00", "#0f0", "#00f"][k] }] : []))),
  });
  layers.set("misfit", scaleLayer("Misfit", data.heat, data.tops.misfit, (cell) => misfits[cell], (v) => rounded(v, 2)));
  for (const [id, title] of [["uncertainty", "Uncertainty"], ["depth", "Depth of absorption"]]) {
    const value = (cell) => (arrays[id][cell] / FULL) ** 2;
    if (data.tops[id]) layers.set(id, scaleLayer(title, data.heat, data.tops[id], value, (v) => rounded(v, 2)));
  }
  const others = data.others.map((name, n) => {
    const leader = data.materials.length + n;
    return { name, leader, parts: [leader], scale: ["#f7f7f7", "#444444"] };
  });
  for (const { name, leader, parts, scale } of [...groups, ...others]) {
    layers.set(`map ${leader}`, scaleLayer(name, scale, 1, (cell) => fractionOf(parts, cell), percent));
  }
  return layers;
}
