// The list of materials, in which they are selected and changed, with their covers and spectra.

const EXTRA_DASHES = ["6 3", "10 3", "8 3 2 3"]; // For spectra that have no colour of their own.

// The spectra that the result could have had. They are selected as groups are, but cannot be changed.
const alternatives = data.alternatives.map(({ name, meaning }, position) => {
  const index = data.materials.length + position;
  return { name, meaning, leader: `alternative ${position}`, parts: [index], members: [], lineColour: ADDED_COLOUR };
});

// Return a group's spectrum: the mean of its parts', weighted by their covers, or an added pixel's.
function spectrumOf({ parts, leader }) {
  if (!parts.length) return new Pixel(draft.materials[leader].place).spectra?.measured;
  const weight = (part) => Math.max(data.materials[part]?.cover ?? 1, 1e-12);
  const total = sum(parts.map(weight));
  return data.axis.map((_, band) => sum(parts.map((part) => weight(part) * endmember(part)[band])) / total);
}

class MaterialList {
  #overlay = new Plot(byId("overlay"), "The materials' spectra");
  #rows = new Map(); // By a material's index or an alternative's `leader`. Rebuilding one would lose the focus.
  #groups = [];
  #selectedLeaders = [];

  // `onChange` is called when the draft has changed, and `onSelect` when the selection has.
  constructor(onChange, onSelect) {
    Object.assign(this, { onChange, onSelect });
    const changeBy = (change) => () => {
      change();
      onChange();
    };
    byId("undo").onclick = changeBy(() => draft.undo());
    byId("reset").onclick = changeBy(() => draft.reset());
    byId("merge").onclick = () => {
      draft.merge(this.selected);
      onChange();
      onSelect();
    };
  }

  get selected() {
    return [...this.#groups, ...alternatives].filter(({ leader }) => this.#selectedLeaders.includes(leader));
  }

  // Select these rows and no others, without calling `onSelect`.
  select(leaders) {
    this.#selectedLeaders = leaders;
  }

  show(groups, pixel) {
    this.#groups = groups;
    const selected = this.selected;
    this.#selectedLeaders = selected.map(({ leader }) => leader);
    // What was merged into a material stands under it.
    const indices = [...draft.materials.keys()];
    const withParts = (index) => [index, ...indices.filter((other) => draft.materials[other].fate === index).flatMap(withParts)];
    const rows = [
      ...indices.filter((index) => draft.rootOf(index) === index).flatMap(withParts).map((index) => this.#materialRow(index)),
      ...alternatives.map((alternative) => this.#alternativeRow(alternative)),
    ];
    const list = byId("materials");
    if (rows.length !== list.children.length || rows.some((row, index) => row !== list.children[index])) {
      const focused = document.activeElement;
      list.replaceChildren(...rows);
      if (list.contains(focused)) focused.focus();
    }
    byId("merge").disabled = selected.length < 2;
    byId("undo").disabled = !draft.canUndo;
    byId("reset").disabled = !draft.isChanged;
    this.#showCover();
    this.#showSpectra(selected, pixel);
    this.#showFacts(selected);
  }

  scrollTo(leader) {
    const list = byId("materials");
    list.scrollTop = this.#rows.get(leader).offsetTop - list.offsetTop;
  }

  // Return a row with a box that ticks it. A click elsewhere in it selects it alone.
  #newRow(key, name, leaderOf, ...children) {
    const checkbox = element("input", { type: "checkbox", ariaLabel: `Select ${name}` });
    const row = element("div", {}, checkbox, ...children);
    const selectAlone = () => {
      if (leaderOf() === undefined) return;
      this.select([leaderOf()]);
      this.onSelect();
    };
    checkbox.onchange = () => {
      // An alternative cannot be merged, so it is only ever selected alone.
      const others = this.#selectedLeaders.filter((leader) => leader !== key && typeof leader === "number" && typeof key === "number");
      this.select(checkbox.checked ? [...others, key] : others);
      this.onSelect();
    };
    row.onclick = ({ target }) => {
      if (target.matches("input, textarea, button")) return;
      selectAlone();
      checkbox.focus();
    };
    row.querySelector("textarea")?.addEventListener("focus", selectAlone);
    this.#rows.set(key, row);
    return row;
  }

  #alternativeRow({ name, meaning, leader }) {
    const label = () => element("span", { className: "name" }, name, element("small", {}, meaning));
    const row = this.#rows.get(leader) ?? this.#newRow(leader, name, () => leader, label());
    row.querySelector("input").checked = this.#selectedLeaders.includes(leader);
    return row;
  }

  #groupOf(index) {
    return this.#groups.find(({ members }) => members.includes(index));
  }

  #newMaterialRow(index) {
    const field = element("textarea", { rows: 1, spellcheck: false });
    const button = element("button");
    const cells = [swatch("none"), element("span", { className: "name" }, field), element("span", { className: "share" }), button];
    const row = this.#newRow(index, "", () => this.#groupOf(index)?.leader, ...cells);
    field.oninput = () => {
      draft.rename(index, field.value);
      this.select([draft.groups().find(({ members }) => members.includes(index)).leader]);
      this.onChange();
    };
    field.onkeydown = (event) => {
      if (event.isComposing || !["Enter", "Escape"].includes(event.key)) return;
      event.preventDefault();
      row.querySelector("input:enabled, button").focus();
    };
    onSingleClick(button, () => {
      draft.setFate(index, draft.materials[index].fate === "keep" ? "drop" : "keep");
      this.onChange();
    });
    return row;
  }

  #materialRow(index) {
    const row = this.#rows.get(index) ?? this.#newMaterialRow(index);
    const [checkbox, colourSwatch, nameCell, share, button] = row.children;
    const { name, fate } = draft.materials[index];
    const firstName = draft.firstNameOf(index);
    const group = this.#groupOf(index);
    const isLeader = group?.leader === index;
    const action = { keep: "Drop", drop: "Keep" }[fate] ?? "Separate";
    row.classList.toggle("part", typeof fate === "number");
    row.classList.toggle("dropped", !group);
    Object.assign(checkbox, { checked: this.#selectedLeaders.includes(index), disabled: !isLeader, ariaLabel: `Select ${firstName}` });
    colourSwatch.style.background = group?.colour ?? "none";
    nameCell.dataset.text = name || firstName;
    Object.assign(nameCell.firstChild, { placeholder: firstName, disabled: fate !== "keep", ariaLabel: `Name of ${firstName}` });
    if (nameCell.firstChild.value !== name) nameCell.firstChild.value = name;
    share.textContent = "";
    if (isLeader) share.textContent = draft.needsSolving ? "?" : formatPercent(group.cover, 1);
    Object.assign(button, { textContent: action, ariaLabel: `${action} ${firstName}` });
    return row;
  }

  #showCover() {
    const bars = this.#groups.map(({ name, cover, colour }) => element("span", { title: name, style: `flex: ${cover}; background: ${colour}` }));
    byId("cover").classList.toggle("unknown", draft.needsSolving);
    byId("cover").replaceChildren(...(draft.needsSolving ? [] : bars));
  }

  // Plot the selected spectra over the others, with the picked pixel's. With no selection, plot all.
  #showSpectra(selected, pixel) {
    const lines = [...this.#groups, ...alternatives.filter((alternative) => selected.includes(alternative))].map((group, index) => ({
      ...group,
      values: spectrumOf(group),
      dashes: group.colour && group.parts.length ? undefined : EXTRA_DASHES[index % EXTRA_DASHES.length],
      isFaint: selected.length > 0 && !selected.includes(group),
    }));
    if (selected.length && pixel) {
      const name = `The picked ${data.rowNames ? "spectrum" : "pixel"}`;
      lines.push({ name, values: pixel.spectra?.measured, lineColour: ADDED_COLOUR, dashes: "1 3" });
    }
    this.#overlay.show(lines.filter(({ values }) => values));
  }

  // Show what the saved sections say of one material, as far as the draft leaves it true.
  #showFacts(selected) {
    const { parts = [], members = [] } = selected.length === 1 ? selected[0] : {};
    const facts = parts.length === 1 && members.length <= 1 ? document.querySelectorAll("#saved .facts")[parts[0]].children : [];
    const outdated = draft.needsSolving ? "h3, .solved" : "h3";
    byId("facts").replaceChildren(...[...facts].filter((fact) => !fact.matches(outdated)).map((fact) => fact.cloneNode(true)));
  }
}
