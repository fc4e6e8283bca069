// The user's changes. They can be undone, and the browser keeps them until it is told to forget.

const MAX_UNDO_STEPS = 100;
const ADDED_COLOUR = "#1c1c1c"; // An added material gets a colour when it gets a map.

const cleanName = (name) => name.replace(/\p{Cc}|\s/gu, " ").replace(/ +/g, " ").trim();

class Draft {
  // The saved materials, and then the added ones, which have a `place`. Each has the `name` that was
  // typed, and a `fate`: "keep", "drop", or the index of the material that it was merged into.
  materials = Draft.#unchanged();
  output = ""; // The folder to write, if one was typed.
  #history = []; // The earlier lists of materials, as JSON.
  #renamedIndex = null; // The letters of one name are one step of the history.
  #storageKey = `hsu draft ${data.digest}`;

  constructor() {
    try {
      const stored = JSON.parse(localStorage.getItem(this.#storageKey));
      if (stored) ({ materials: this.materials, output: this.output, history: this.#history } = stored);
    } catch {
      // A browser may refuse storage. The draft then lasts as long as the page.
    }
  }

  static #unchanged() {
    return data.materials.map(({ name }) => ({ name, fate: "keep" }));
  }

  store() {
    try {
      const { materials, output } = this;
      localStorage.setItem(this.#storageKey, JSON.stringify({ materials, output, history: this.#history }));
    } catch {
      // As in the constructor.
    }
  }

  get canUndo() {
    return this.#history.length > 0;
  }

  get isChanged() {
    return JSON.stringify(this.materials) !== JSON.stringify(Draft.#unchanged());
  }

  // Whether the maps must be solved again. Until then no fraction and no cover is known.
  get needsSolving() {
    return this.materials.some(({ place }, index) => Boolean(place) !== this.isDropped(index));
  }

  // Return the name that a material has before any renaming or merging.
  firstNameOf(index) {
    const { place } = this.materials[index];
    if (!place) return data.materials[index].name;
    let name = `pixel_${place.join("_")}`;
    while (data.materials.some((material) => material.name === name)) name += "_new";
    return name;
  }

  nameOf(index) {
    return cleanName(this.materials[index].name) || this.firstNameOf(index);
  }

  // Return the material that this one ends up in, which is itself unless it was merged.
  rootOf(index) {
    const { fate } = this.materials[index];
    return typeof fate === "number" ? this.rootOf(fate) : index;
  }

  isDropped(index) {
    return this.materials[this.rootOf(index)].fate === "drop";
  }

  isAdded(place) {
    const index = this.#indexOfPlace(place);
    return index >= 0 && !this.isDropped(index);
  }

  // Return the materials that remain. Each has the indices of its `members`, first its `leader`, and
  // of its `parts`: those that have a map. Materials that are given the same name are merged too.
  groups() {
    const remaining = [...this.materials.keys()].filter((index) => !this.isDropped(index));
    const nameOfGroup = (index) => this.nameOf(this.rootOf(index));
    return [...new Set(remaining.map(nameOfGroup))].map((name) => {
      const indices = remaining.filter((index) => nameOfGroup(index) === name);
      const leader = this.rootOf(indices[0]);
      const members = [leader, ...indices.filter((index) => index !== leader)];
      const parts = members.filter((index) => !this.materials[index].place);
      const cover = sum(parts.map((part) => data.materials[part].cover));
      const colours = data.materials[parts[0]] ?? { colour: ADDED_COLOUR, lineColour: ADDED_COLOUR };
      return { ...colours, name, members, parts, leader, cover };
    });
  }

  rename(index, name) {
    this.#change(() => (this.materials[index].name = name), index);
  }

  // Merge some groups into the first that the user has named, or else into the first.
  merge(groups) {
    const target = groups.find(({ name, leader }) => name !== this.firstNameOf(leader)) ?? groups[0];
    this.#change(() => {
      for (const group of groups) if (group !== target) this.#setFate(group.leader, target.leader);
    });
  }

  // Drop a group, or keep a material that was dropped or merged. What was merged into it goes with it.
  setFate(index, fate) {
    this.#change(() => this.#setFate(index, fate));
  }

  // Add the pixel at a place as a material, unless it is one already.
  add(place, name) {
    if (this.isAdded(place)) return;
    this.#change(() => {
      const index = this.#indexOfPlace(place);
      this.materials[index < 0 ? this.materials.length : index] = { name, fate: "keep", place };
    });
  }

  reset() {
    this.#change(() => (this.materials = Draft.#unchanged()));
  }

  undo() {
    this.materials = JSON.parse(this.#history.pop());
    this.#renamedIndex = null;
    this.store();
  }

  #indexOfPlace(place) {
    return this.materials.findIndex((material) => String(material.place) === String(place));
  }

  // Materials that are one by their name share their fate.
  #setFate(index, fate) {
    const before = this.materials[index].fate;
    this.materials
      .filter((material, other) => material.fate === before && this.nameOf(other) === this.nameOf(index))
      .forEach((material) => (material.fate = fate));
  }

  #change(edit, renamedIndex = null) {
    if (renamedIndex === null || renamedIndex !== this.#renamedIndex) {
      this.#history = [...this.#history, JSON.stringify(this.materials)].slice(-MAX_UNDO_STEPS);
    }
    this.#renamedIndex = renamedIndex;
    edit();
    this.store();
  }
}

const draft = new Draft();
