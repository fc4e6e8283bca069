// The controls, and bringing everything in step with the draft.

const overlay = new Plot(byId("overlay"), "The materials' spectra");
const viewer = new Viewer(byId("view"), showReadout, showPicked);
const channelMenus = [...byId("channels").querySelectorAll("select")];
const extras = [`The picked ${data.names ? "spectrum" : "pixel"}`, ...data.others].map((name) => ({ name, plotted: false }));
let groups, layer, pickedSpectrum;

// Refill a menu, and keep its choice if that is still there.
function offer(menu, choices, fallback = choices[0]?.[0]) {
  const before = menu.value;
  menu.replaceChildren(...choices.map(([value, title]) => new Option(title, value)));
  menu.value = choices.some(([value]) => String(value) === before) ? before : fallback;
}

function showReadout(cell) {
  if (data.names) return;
  const known = cell !== null && isValid(cell);
  const parts = cell === null ? [] : [
    (known || !arrays.lookup) && placeText(placeOf(cell)),
    data.grid && coordinatesOf(cell),
    known ? layer.value(cell) : "no data",
  ];
  byId("readout").textContent = parts.filter(Boolean).join(" \u00b7 ");
}

function showPicked() {
  pickedSpectrum = showPixel(viewer.picked, groups, byId("layer").value === "misfit");
  if (data.names) byId("rows").value = viewer.picked;
  showOverlay();
}

// Spectra that are no image are picked from a list.
function showRows() {
  const largest = layersOf(groups, []).get("classes");
  const text = (name, cell) => `${name} \u00b7 ${largest.value(cell)} \u00b7 misfit ${rounded(misfits[cell], 2)}`;
  offer(byId("rows"), data.names.flatMap((name, cell) => (isValid(cell) ? [[cell, text(name, cell)]] : [])));
  byId("rows").onchange = () => viewer.pick(Number(byId("rows").value));
}

function showOverlay() {
  // A merged material's spectrum is the mean of all its parts' members.
  const mean = (parts) => {
    const total = sum(parts.map((part) => data.materials[part].members));
    return data.axis.map((_, band) => sum(parts.map((n) => data.materials[n].members * endmember(n)[band])) / total);
  };
  const extraValues = (n) => (n ? endmember(data.materials.length + n - 1) : pickedSpectrum);
  const grey = (own, n) => ({ ...own, ink: "#1c1c1c", dashes: ["2 3", "6 3", "10 3", "8 3 2 3"][n % 4] });
  const lines = [
    ...groups.map((group) => ({ ...group, plotted: draft.materials[group.leader].plotted, values: mean(group.parts) })),
    ...[...extras.map((own, n) => ({ ...own, values: extraValues(n) })), ...draft.added].map(grey),
  ];
  overlay.show(lines.filter(({ plotted, values }) => plotted && values));
}

function showLayer() {
  const byCover = [...groups].sort((a, b) => b.cover - a.cover);
  const channels = channelMenus.map((menu, k) => {
    offer(menu, [...groups.map(({ leader, name }) => [leader, name]), ["none", "none"]], byCover[k]?.leader ?? "none");
    return groups.find(({ leader }) => String(leader) === menu.value);
  });
  const layers = layersOf(groups, channels);
  offer(byId("layer"), [...layers].map(([id, { title }]) => [id, title]));
  layer = layers.get(byId("layer").value);
  byId("channels").hidden = byId("layer").value !== "composite";
  byId("key").replaceChildren(layer.key());
  viewer.show(layer);
  showReadout(viewer.cursor);
}

function showCommand() {
  const { text, why } = draft.command(byId("folder").value);
  byId("command").textContent = text ?? why;
  Object.assign(byId("copy"), { disabled: !text, textContent: "Copy the command" });
}

function tableRow(own, label, ...others) {
  const box = element("input", { type: "checkbox", checked: own.plotted, ariaLabel: `Plot ${label}` });
  box.onchange = () => {
    own.plotted = box.checked;
    showOverlay();
  };
  const row = element("tr", {}, ...[[box], ...others].map((parts) => element("td", {}, ...parts)));
  byId("materials").tBodies[0].append(row);
  return row;
}

// Make a material's row, and return what brings it up to date. Rows are kept, so that focus is.
function materialRow(own, index) {
  const { name, colour } = data.materials[index];
  const field = element("input", { type: "text", value: name, ariaLabel: `Name of ${name}` });
  const [menu, cover, patch] = [element("select", { ariaLabel: `Change ${name}` }), element("span"), swatch(colour)];
  field.oninput = () => {
    own.name = field.value;
    refresh();
  };
  menu.onchange = () => {
    draft.change(index, menu.value === "drop" ? null : Number(menu.value));
    refresh();
  };
  const row = tableRow(own, name, [patch, field], [cover], [menu]);
  return () => {
    const group = groups.find(({ parts }) => parts.includes(index));
    const leaders = draft.materials.flatMap(({ into }, n) => (into === n && n !== index ? [n] : []));
    offer(menu, [[index, "Keep"], ["drop", "Drop"], ...leaders.map((n) => [n, `Merge into ${draft.nameOf(n)}`])]);
    menu.value = own.into ?? "drop";
    field.disabled = own.into !== index;
    row.querySelector("input").disabled = group?.leader !== index;
    cover.textContent = group?.leader === index ? percent(group.cover, 1) : "";
    patch.style.background = group?.colour ?? "none";
  };
}

function refresh() {
  groups = draft.groups();
  for (const update of rowUpdates) update();
  if (data.names) showRows();
  else showLayer();
  showCommand();
  if (viewer.picked !== null) showPicked();
}

const rowUpdates = draft.materials.map(materialRow);
for (const own of extras) tableRow(own, own.name, [own.name], [], []);

byId("add").onsubmit = (event) => {
  event.preventDefault();
  const place = placeOf(viewer.picked);
  const name = tidy(byId("add-name").value) || `pixel_${place.join("_")}`;
  const added = { name, place, values: pickedSpectrum, plotted: true };
  const remove = element("button", { ariaLabel: `Remove ${name}` }, "Remove");
  const row = tableRow(added, name, [`${name} (new)`], [], [remove]);
  remove.onclick = () => {
    draft.added.splice(draft.added.indexOf(added), 1);
    row.remove();
    refresh();
  };
  draft.added.push(added);
  byId("add-name").value = "";
  refresh();
};
byId("copy").onclick = async () => {
  getSelection().selectAllChildren(byId("command"));
  await navigator.clipboard?.writeText(byId("command").textContent).then(
    () => (byId("copy").textContent = "Copied"),
    () => (byId("copy").textContent = "Press Ctrl+C"),
  );
};
for (const menu of [byId("layer"), ...channelMenus]) menu.onchange = refresh;
byId("zoom-in").onclick = () => viewer.zoomBy(1.5);
byId("zoom-out").onclick = () => viewer.zoomBy(1 / 1.5);
byId("zoom-fit").onclick = () => viewer.fit();
byId("folder").oninput = showCommand;
byId("folder").value = resultFolder() ?? "";
byId("explorer").hidden = false;
refresh();
// Begin where there is most to learn: at the pixel that fits worst.
viewer.pick(misfits.reduce((worst, value, cell) => (value > misfits[worst] ? cell : worst), 0));
