// Labelling spots on their cards, and the `hsu edit --label` command that applies the labels.
// A card's `label` is the class that the result already has for it. A choice is what the user now says.

const SPOT_CLASS_KEYS = "1234567890abcdefghijklm"; // The letters end before N, for a new class.
const SPOTS_SHOWN_FIRST = 24; // These span the scene, and take about two minutes.
const SPOT_SKIPPED = "";

class SpotCards {
  constructor({ cards, views, classes, storageKey }) {
    this.knownClasses = classes;
    this.storageKey = storageKey;
    this.cards = cards.map((card) => ({ ...card, node: this.createNode(card, views.spots[card.place]) }));
    this.load();
    const proposed = this.cards.filter(({ label }) => label === null);
    this.groups = [
      { button: byId("spot-more"), noun: "more spots", cards: proposed.slice(SPOTS_SHOWN_FIRST) },
      { button: byId("spot-earlier"), noun: "earlier labels", cards: this.cards.filter((card) => card.label !== null && !card.disagrees) },
    ];
    for (const group of this.groups) this.setUpGroup(group);
    for (const card of this.cards) card.node.onfocus = () => this.select(card);
    this.current = this.shown.find(({ place }) => !this.choices.has(place)) ?? this.shown[0];

    byId("spot-cards").append(...this.cards.map(({ node }) => node));
    addEventListener("keydown", (event) => this.handleKey(event));
    byId("spot-skip").onclick = (event) => this.chooseByClick(event, SPOT_SKIPPED);
    byId("spot-form").onsubmit = (event) => this.chooseTypedClass(event);
    byId("spot-clear").onclick = () => this.clear();
    byId("spot-copy").onclick = () => copyCommand(byId("spot-command"), byId("spot-copy"));
    byId("spot-output").oninput = () => this.showCommand();
    byId("folder").addEventListener("input", () => this.showCommand());
    byId("to-spots").onclick = () => this.reveal();
    byId("spots").hidden = byId("to-spots").hidden = false;
    this.showClasses();
    this.show();
  }

  get shown() {
    return this.cards.filter(({ node }) => !node.hidden);
  }

  // The result's classes keep their keys, and those that were typed follow them.
  get classNames() {
    return [...new Set([...this.knownClasses.map(({ name }) => name), ...this.typedClasses])];
  }

  // A browser may refuse storage. The choices then last as long as the page is open.
  load() {
    try {
      const { choices, typedClasses } = JSON.parse(localStorage.getItem(this.storageKey));
      this.choices = new Map(choices);
      this.typedClasses = [...new Set([...typedClasses, ...this.choices.values()])].filter(Boolean);
    } catch {
      this.choices = new Map();
      this.typedClasses = [];
    }
  }

  save() {
    try {
      localStorage.setItem(this.storageKey, JSON.stringify({ choices: [...this.choices], typedClasses: this.typedClasses }));
    } catch {
      // As in `load`.
    }
  }

  createNode({ place, label, predicted, disagrees, isUnused }, { picture, spectrum }) {
    const node = byId("spot-card").content.firstElementChild.cloneNode(true);
    const [row, col] = place.split(",");
    node.classList.toggle("disagrees", disagrees);
    node.querySelector("img").src = picture;
    node.querySelector(".spectrum").setAttribute("d", spectrum);
    node.querySelector(".place").textContent = `Row ${row}, column ${col}`;
    if (disagrees) node.querySelector(".earlier").append(`Labelled ${label}, but looks like ${predicted}. `);
    if (isUnused) node.querySelector(".earlier").append("Not used.");
    return node;
  }

  // Hide some cards behind a button, unless one of them has a choice already.
  setUpGroup({ button, noun, cards }) {
    const setVisible = (isVisible) => {
      for (const { node } of cards) node.hidden = !isVisible;
      button.hidden = isVisible || !cards.length;
    };
    setVisible(!this.shown.some((card) => !cards.includes(card)) || cards.some(({ place }) => this.choices.has(place)));
    button.textContent = `Show ${noun} (${cards.length})`;
    button.onclick = () => {
      setVisible(true);
      this.moveTo(cards[0]);
    };
  }

  select(card) {
    this.current = card;
    this.show();
  }

  // Bring the section to the top of the window, ready for the keys.
  reveal() {
    (byId("labels") ?? byId("spots")).scrollIntoView();
    this.moveTo(this.current);
  }

  moveTo(card) {
    card.node.focus({ preventScroll: true });
    card.node.scrollIntoView({ block: "nearest" });
    this.select(card);
  }

  moveBy(steps) {
    this.moveTo(this.shown[this.shown.indexOf(this.current) + steps] ?? this.current);
  }

  // Give the current card a class, and go on to the next, or after the last to the command.
  choose(name) {
    const isLast = this.current === this.shown.at(-1);
    this.choices.set(this.current.place, name);
    this.save();
    this.moveBy(1);
    if (isLast) byId("spot-copy").scrollIntoView({ block: "nearest" });
  }

  // The second click of a double click must not label the next spot.
  chooseByClick(event, name) {
    if (event.detail > 1) this.moveTo(this.current);
    else this.choose(name);
  }

  // Return the class that some text means, in any case, after adding it if it is new.
  classFromText(text) {
    const name = cleanName(text);
    const existing = this.classNames.find((other) => other.toLowerCase() === name.toLowerCase());
    if (!existing) this.typedClasses.push(name);
    return existing ?? name;
  }

  chooseTypedClass(event) {
    event.preventDefault();
    if (!cleanName(byId("spot-name").value)) return byId("spot-name").focus();
    const name = this.classFromText(byId("spot-name").value);
    byId("spot-name").value = "";
    this.showClasses();
    this.choose(name);
  }

  // Give a typed class another name, and the same key. The name of another class joins the two.
  respell(oldName) {
    const text = cleanName(prompt("The class's name", oldName) ?? "");
    if (!text) return;
    const position = this.typedClasses.indexOf(oldName);
    const laterClasses = this.typedClasses.splice(position).slice(1);
    const name = this.classFromText(laterClasses.find((other) => other.toLowerCase() === text.toLowerCase()) ?? text);
    this.typedClasses.push(...laterClasses.filter((other) => other !== name));
    for (const [place, choice] of this.choices) if (choice === oldName) this.choices.set(place, name);
    this.save();
    this.showClasses();
    this.moveTo(this.current);
  }

  clear() {
    if (!confirm("Forget the classes that you chose on this page?")) return;
    this.choices.clear();
    this.typedClasses = [];
    this.save();
    this.showClasses();
    this.moveTo(this.shown[0]);
  }

  // The keys work within the section, and with no focus at all if the current card is in view.
  handleKey(event) {
    const { top, bottom } = this.current.node.getBoundingClientRect();
    const hasFocus = byId("spots").contains(event.target);
    const isInView = event.target === document.body && top >= 0 && bottom <= innerHeight;
    if (!(hasFocus || isInView) || event.ctrlKey || event.metaKey || event.altKey) return;
    if (event.target.matches("input")) {
      if (event.key === "Escape") this.moveTo(this.current);
      return;
    }
    const columns = getComputedStyle(byId("spot-cards")).gridTemplateColumns.split(" ").length;
    const steps = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns }[event.key];
    const key = event.key.toLowerCase();
    const name = this.classNames[[...SPOT_CLASS_KEYS].indexOf(key)];
    if (steps && hasFocus) this.moveBy(steps);
    else if (event.repeat) return; // A key that is held a little long must not label the next spots.
    else if (name) this.choose(name);
    else if (key === "s") this.choose(SPOT_SKIPPED);
    else if (key === "n") byId("spot-name").focus();
    else return;
    event.preventDefault();
  }

  // A class has a colour only once it is a material, since `hsu edit` chooses the new ones.
  showClasses() {
    const buttons = this.classNames.map((name, index) => {
      const known = this.knownClasses.find((other) => other.name === name);
      const button = element("button", { onclick: (event) => this.chooseByClick(event, name) }, name);
      if (known) button.prepend(swatch(known.colour));
      if (SPOT_CLASS_KEYS[index]) button.prepend(element("kbd", {}, SPOT_CLASS_KEYS[index].toUpperCase()));
      if (known?.count) button.title = `Spots labelled so far: ${known.count}`;
      if (known) return button;
      const title = `Rename ${name}`;
      const pencil = element("button", { className: "respell", title, ariaLabel: title }, "\u270e");
      pencil.onclick = () => this.respell(name);
      return element("span", {}, button, pencil);
    });
    byId("spot-classes").replaceChildren(...buttons);
  }

  show() {
    for (const card of this.cards) {
      const choice = this.choices.get(card.place);
      const text = card.node.querySelector(".choice");
      text.textContent = choice || card.label || (choice === SPOT_SKIPPED ? "skipped" : "?");
      text.classList.toggle("chosen", Boolean(choice));
      card.node.setAttribute("aria-current", card === this.current);
      card.node.tabIndex = card === this.current ? 0 : -1;
    }
    const remaining = this.shown.filter((card) => card.label === null && !this.choices.has(card.place)).length;
    byId("spot-progress").textContent = remaining ? `${remaining} to go` : "Done. The command is below.";
    byId("spot-clear").disabled = !this.choices.size;
    this.showCommand();
  }

  showCommand() {
    const { text, output, problem } = this.command(byId("folder").value);
    byId("spot-command").textContent = text ?? problem;
    byId("spot-output").placeholder = output ?? "";
    Object.assign(byId("spot-copy"), { disabled: !text, textContent: "Copy the command" });
  }

  // Return the command's `text` and its `output` folder, or else the `problem` that prevents one.
  command(folder) {
    const labels = this.cards
      .map(({ place, label }) => ({ place, label, name: this.choices.get(place) }))
      .filter(({ label, name }) => name && name !== label);
    const hasEarlierLabels = this.knownClasses.some(({ count }) => count);
    const classCount = new Set(labels.map(({ name }) => name)).size;
    if (!data.folder) return { problem: ARRAY_PROBLEM };
    if (!labels.length) return { problem: "No new labels yet." };
    if (classCount < 2 && !hasEarlierLabels) return { problem: "Label spots of at least two classes." };
    const options = labels.flatMap(({ name, place }) => ["--label", `${name}=${place}`]);
    const output = outputFolder(folder, byId("spot-output").value, options);
    return { output, text: editLine(folder, output, options) };
  }
}

if (byId("spot-data")) new SpotCards(JSON.parse(byId("spot-data").textContent));
