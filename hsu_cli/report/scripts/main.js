// The controls, and keeping the whole page in step with the draft.

const viewer = new Viewer(byId("view"), byId("scale-bar"), showReadout, pickCell);
const materialList = new MaterialList(refresh, showSelection);
const updatePatches = listPatches(pick, (pixel) => addPixel(pixel, ""));
const channelMenus = [...byId("channels").querySelectorAll("select")];
let groups; // The materials as the draft now has them.
let picked; // The pixel in the panel.
let clicked; // The pixel that was clicked, if the picked one may stand in for it.
let layerId = "classes";
let isFlipped = false; // Whether the cube's picture is shown in place of that layer.
let currentLayer;

// Refill a menu with [value, title] pairs, and keep its choice if that is still among them.
function fillMenu(menu, choices, fallback = choices[0]?.[0]) {
  const previous = menu.value;
  menu.replaceChildren(...choices.map(([value, title]) => new Option(title, value)));
  menu.value = choices.some(([value]) => String(value) === previous) ? previous : fallback;
}

// Say where the cursor is, and what the layer holds there.
function showReadout(cell) {
  const pixel = cell === null ? null : Pixel.fromCell(cell);
  const facts = pixel && [
    (pixel.isValid || !arrays.lookup) && formatPlace(pixel.place),
    pixel.isValid ? currentLayer.text(pixel) : "no data",
  ];
  byId("readout").textContent = joinFacts(facts ?? []);
}

function pick(pixel, clickedPixel) {
  picked = pixel;
  clicked = clickedPixel;
  if (data.rowNames) byId("rows").value = pixel.cell ?? "";
  else viewer.showPicked(pixel.position);
  showPanels();
}

function pickCell(cell, patchIndex = -1) {
  if (patchIndex >= 0) pick(patchPixels[patchIndex]);
  else pick(pixelNear(cell, layerId === "misfit" && !isFlipped), Pixel.fromCell(cell));
}

function showPanels() {
  materialList.show(groups, picked);
  if (picked) showPixel(picked, groups, clicked, pick);
}

// Show the map of what is selected, and for one material its purest pixel.
function showSelection() {
  const selected = materialList.selected;
  isFlipped = false;
  if (selected.length === 1) {
    const [{ leader, parts, members }] = selected;
    const keepsUncertainty = layerId.startsWith("uncertainty") && members.length;
    layerId = `${keepsUncertainty ? "uncertainty" : "map"} ${leader}`;
    isFlipped = !parts.length; // An added material has no map yet.
    pick((parts.length ? purestPixel(parts, spectrumOf(selected[0])) : new Pixel(draft.materials[leader].place)) ?? picked);
  } else {
    layerId = selected.length ? "selection" : "classes";
    showPanels();
  }
  showLayer();
}

// A table of spectra has no map, so its rows are picked from a list.
function showRowList() {
  const classes = classLayer(groups);
  const describe = (name, pixel) =>
    draft.needsSolving ? name : joinFacts([name, classes.text(pixel), !isNaN(pixel.misfit) && `misfit ${formatNumber(pixel.misfit, 2)}`]);
  fillMenu(byId("rows"), data.rowNames.flatMap((name, cell) => (isValid(cell) ? [[cell, describe(name, Pixel.fromCell(cell))]] : [])));
}

function showLayer() {
  if (data.rowNames) return;
  const mapped = groups.filter(({ parts }) => parts.length);
  const byCover = [...mapped].sort((a, b) => b.cover - a.cover);
  const choices = [...mapped.map(({ leader, name }) => [leader, name]), ["none", "none"]];
  const channels = channelMenus.map((menu, channel) => {
    fillMenu(menu, choices, byCover[channel]?.leader ?? "none");
    return mapped.find(({ leader }) => String(leader) === menu.value);
  });
  const layers = layersOf(groups, alternatives, materialList.selected, channels);
  if (!layers.has(layerId)) layerId = "classes";
  const shownId = isFlipped && layers.has("colour") ? "colour" : layerId;
  fillMenu(byId("layer"), [...layers].map(([id, { title }]) => [id, title]));
  byId("layer").value = shownId;
  currentLayer = layers.get(shownId);
  byId("flip").ariaPressed = shownId === "colour";
  byId("channels").hidden = shownId !== "composite";
  byId("key").replaceChildren(...currentLayer.key().map((part) => (part instanceof Node ? part : element("span", {}, part))));
  if (currentLayer.isUnknown && !draft.needsSolving) byId("key").append(patternKey("unknown", "unknown until the command has run"));
  if (hasNoData) byId("key").append(patternKey("no-data", "no data"));
  viewer.show(currentLayer);
  showReadout(viewer.cursor);
}

function chooseLayer() {
  isFlipped = byId("layer").value === "colour";
  if (!isFlipped) layerId = byId("layer").value;
  showLayer();
}

function flipToColour() {
  isFlipped = !isFlipped;
  showLayer();
}

function showPatchMarks() {
  viewer.marks = byId("patches").open ? patchPixels.map(({ position }) => position) : [];
  viewer.draw();
}

function showCommand() {
  const { text, output, problem } = draftCommand(byId("folder").value);
  byId("command").textContent = text ?? problem;
  byId("saving").hidden = !text;
  byId("output").placeholder = output ?? "";
  byId("copy").textContent = "Copy the command";
}

function addPixel(pixel, name) {
  draft.add(pixel.place, name);
  refresh();
  pick(pixel);
  materialList.scrollTo(draft.materials.findIndex(({ place }) => String(place) === String(pixel.place)));
}

// Outline the rows and columns that a warning links to, over the cube's picture if there is one.
function outlineWindow(event) {
  event.preventDefault();
  const [top, bottom, left, right] = event.currentTarget.dataset.window.split(" ").map(Number);
  const corners = [[top, left], [top, right - 1], [bottom - 1, right - 1], [bottom - 1, left]];
  isFlipped = true;
  showLayer();
  viewer.showOutline(corners.map(positionOfPlace));
  byId("view").focus();
}

function refresh() {
  groups = draft.groups();
  showPanels();
  if (data.rowNames) showRowList();
  showLayer();
  showCommand();
  updatePatches();
  byId("unsolved").hidden = !draft.needsSolving;
  byId("saved").hidden = draft.isChanged;
}

onSingleClick(byId("add").querySelector("button"), () => {
  addPixel(picked, cleanName(byId("add-name").value));
  byId("add-name").value = "";
});
byId("copy").onclick = () => copyCommand(byId("command"), byId("copy"));
byId("layer").onchange = chooseLayer;
for (const menu of channelMenus) menu.onchange = showLayer;
byId("patches").ontoggle = showPatchMarks;
byId("flip").onclick = flipToColour;
byId("zoom-in").onclick = () => viewer.zoomOnPicked(ZOOM_STEP);
byId("zoom-out").onclick = () => viewer.zoomOnPicked(1 / ZOOM_STEP);
byId("zoom-fit").onclick = () => viewer.fit();
byId("folder").value = resultFolder() ?? "";
byId("folder").oninput = showCommand;
byId("output").value = draft.output;
byId("output").oninput = () => {
  draft.output = byId("output").value;
  draft.store();
  showCommand();
};
if (data.rowNames) byId("rows").onchange = () => pickCell(Number(byId("rows").value));
for (const link of document.querySelectorAll("[data-window]")) link.onclick = outlineWindow;
addEventListener("keydown", (event) => {
  const isForExplorer = event.target.matches("body, #explorer *") && !event.target.matches("textarea, [type=text], #rows");
  if (!isForExplorer || event.key.toLowerCase() !== "t" || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  flipToColour();
});
addEventListener("beforeprint", () => (byId("saved").open = true));

byId("saved").open = Boolean(data.rowNames);
byId("explorer").hidden = false;
showPatchMarks();
refresh();
// Begin where there is most to learn: at the pixel that fits worst.
pick(pixelNear(indexOfLargest(cellCount, (cell) => misfits[cell]), true));
