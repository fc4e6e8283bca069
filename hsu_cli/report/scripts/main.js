// The controls, and keeping the whole page in step with the draft.

const EXTRA_DASHES = ["2 3", "6 3", "10 3", "8 3 2 3"]; // For spectra that have no colour of their own.

const overlay = new Plot(byId("overlay"), "The materials' spectra");
const viewer = new Viewer(byId("view"), showReadout, showPicked);
const channelMenus = [...byId("channels").querySelectorAll("select")];
// The spectra that can be plotted beside the materials'.
const picked = { name: `The picked ${data.rowNames ? "spectrum" : "pixel"}`, values: undefined, plotted: false };
const extraSpectra = [
  picked,
  ...data.alternatives.map((name, index) => ({ name, values: endmember(data.materials.length + index), plotted: false })),
];
let groups; // The materials as the draft now has them.
let currentLayer;

// Refill a menu with [value, title] pairs, and keep its choice if that is still among them.
function fillMenu(menu, choices, fallback = choices[0]?.[0]) {
  const previous = menu.value;
  menu.replaceChildren(...choices.map(([value, title]) => new Option(title, value)));
  menu.value = choices.some(([value]) => String(value) === previous) ? previous : fallback;
}

// Say where the cursor is, and what the layer holds there.
function showReadout(cell) {
  if (data.rowNames) return;
  const parts = [];
  if (cell !== null) {
    if (isValid(cell) || !arrays.lookup) parts.push(formatPlace(placeOf(cell)));
    if (data.grid) parts.push(formatCoordinates(cell));
    parts.push(isValid(cell) ? currentLayer.text(cell) : "no data");
  }
  byId("readout").textContent = parts.filter(Boolean).join(" \u00b7 ");
}

function showPicked() {
  picked.values = showPixel(viewer.picked, groups, byId("layer").value === "misfit");
  if (data.rowNames) byId("rows").value = viewer.picked;
  showOverlay();
}

// A table of spectra has no map, so its rows are picked from a list.
function showRowList() {
  const describe = (name, cell) =>
    `${name} \u00b7 ${formatDominant(groups, cell)} \u00b7 misfit ${formatNumber(misfits[cell], 2)}`;
  fillMenu(byId("rows"), data.rowNames.flatMap((name, cell) => (isValid(cell) ? [[cell, describe(name, cell)]] : [])));
  byId("rows").onchange = () => viewer.pick(Number(byId("rows").value));
}

// Return the spectrum of a merged material: the mean of its parts', weighted by their covers.
function mergedSpectrum(parts) {
  const weight = (part) => Math.max(data.materials[part].cover, 1e-12);
  const total = sum(parts.map(weight));
  return data.axis.map((_, band) => sum(parts.map((part) => weight(part) * endmember(part)[band])) / total);
}

function showOverlay() {
  const materialLines = groups.map((group) => ({
    ...group,
    plotted: draft.materials[group.leader].plotted,
    values: mergedSpectrum(group.parts),
  }));
  const extraLines = [...extraSpectra, ...draft.added].map((spectrum, index) => ({
    ...spectrum,
    lineColour: "#1c1c1c",
    dashes: EXTRA_DASHES[index % EXTRA_DASHES.length],
  }));
  overlay.show([...materialLines, ...extraLines].filter(({ plotted, values }) => plotted && values));
}

function showLayer() {
  const byCover = [...groups].sort((a, b) => b.cover - a.cover);
  const choices = [...groups.map(({ leader, name }) => [leader, name]), ["none", "none"]];
  const channels = channelMenus.map((menu, channel) => {
    fillMenu(menu, choices, byCover[channel]?.leader ?? "none");
    return groups.find(({ leader }) => String(leader) === menu.value);
  });
  const layers = layersOf(groups, channels);
  fillMenu(byId("layer"), [...layers].map(([id, { title }]) => [id, title]));
  currentLayer = layers.get(byId("layer").value);
  byId("channels").hidden = byId("layer").value !== "composite";
  byId("key").replaceChildren(currentLayer.key());
  viewer.show(currentLayer);
  showReadout(viewer.cursor);
}

function showCommand() {
  const { text, problem } = draft.command(byId("folder").value);
  byId("command").textContent = text ?? problem;
  Object.assign(byId("copy"), { disabled: !text, textContent: "Copy the command" });
}

// Append a row to the table of materials: a box that plots a spectrum, and then these cells.
function addTableRow(spectrum, label, ...cells) {
  const checkbox = element("input", { type: "checkbox", checked: spectrum.plotted, ariaLabel: `Plot ${label}` });
  checkbox.onchange = () => {
    spectrum.plotted = checkbox.checked;
    showOverlay();
  };
  const row = element("tr", {}, ...[[checkbox], ...cells].map((children) => element("td", {}, ...children)));
  byId("materials").tBodies[0].append(row);
  return row;
}

// Append a material's row, and return a function that updates it. Rebuilding it would lose the focus.
function addMaterialRow(material, index) {
  const { name, colour } = data.materials[index];
  const nameField = element("input", { type: "text", value: name, ariaLabel: `Name of ${name}` });
  const menu = element("select", { ariaLabel: `Change ${name}` });
  const cover = element("span");
  const colourSwatch = swatch(colour);
  nameField.oninput = () => {
    material.name = nameField.value;
    refresh();
  };
  menu.onchange = () => {
    draft.merge(index, menu.value === "drop" ? null : Number(menu.value));
    refresh();
  };
  const row = addTableRow(material, name, [colourSwatch, nameField], [cover], [menu]);
  return () => {
    const group = groups.find(({ parts }) => parts.includes(index));
    const isLeader = group?.leader === index;
    const merges = [...draft.materials.keys()]
      .filter((target) => target !== index && draft.materials[target].mergedInto === target)
      .map((target) => [target, `Merge into ${draft.nameOf(target)}`]);
    fillMenu(menu, [[index, "Keep"], ["drop", "Drop"], ...merges]);
    menu.value = material.mergedInto ?? "drop";
    nameField.disabled = material.mergedInto !== index;
    row.querySelector("input").disabled = !isLeader;
    cover.textContent = isLeader ? formatPercent(group.cover, 1) : "";
    colourSwatch.style.background = group?.colour ?? "none";
  };
}

function addPickedAsMaterial(event) {
  event.preventDefault();
  const place = placeOf(viewer.picked);
  const name = cleanName(byId("add-name").value) || `pixel_${place.join("_")}`;
  const added = { name, place, values: picked.values, plotted: true };
  const removeButton = element("button", { ariaLabel: `Remove ${name}` }, "Remove");
  const row = addTableRow(added, name, [`${name} (new)`], [], [removeButton]);
  removeButton.onclick = () => {
    draft.added.splice(draft.added.indexOf(added), 1);
    row.remove();
    refresh();
  };
  draft.added.push(added);
  byId("add-name").value = "";
  refresh();
}

// The command is selected first, so that it can be copied by hand if the browser refuses.
async function copyCommand() {
  getSelection().selectAllChildren(byId("command"));
  await navigator.clipboard?.writeText(byId("command").textContent).then(
    () => (byId("copy").textContent = "Copied"),
    () => (byId("copy").textContent = "Press Ctrl+C"),
  );
}

function refresh() {
  groups = draft.groups();
  for (const updateRow of rowUpdaters) updateRow();
  if (data.rowNames) showRowList();
  else showLayer();
  showCommand();
  if (viewer.picked !== null) showPicked();
}

const rowUpdaters = draft.materials.map(addMaterialRow);
for (const spectrum of extraSpectra) addTableRow(spectrum, spectrum.name, [spectrum.name], [], []);

byId("add").onsubmit = addPickedAsMaterial;
byId("copy").onclick = copyCommand;
for (const menu of [byId("layer"), ...channelMenus]) menu.onchange = refresh;
byId("zoom-in").onclick = () => viewer.zoomBy(ZOOM_STEP);
byId("zoom-out").onclick = () => viewer.zoomBy(1 / ZOOM_STEP);
byId("zoom-fit").onclick = () => viewer.fit();
byId("folder").oninput = showCommand;
byId("folder").value = resultFolder() ?? "";
byId("explorer").hidden = false;
refresh();
// Begin where there is most to learn: at the pixel that fits worst.
viewer.pick(misfits.reduce((worst, value, cell) => (value > misfits[worst] ? cell : worst), 0));
