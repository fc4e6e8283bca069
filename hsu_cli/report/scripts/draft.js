// The user's changes, and the `hsu edit` command that makes them.

const TAG_MODULUS = 1679609; // The largest prime below 36 ** 4, so a tag has at most four characters.

const cleanName = (name) => name.replace(/\p{Cc}|\s/gu, " ").replace(/ +/g, " ").trim();

const draft = {
  // `mergedInto` is the index of a material: its own if it is kept, and null if it is dropped.
  materials: data.materials.map(({ name }, index) => ({ name, mergedInto: index, plotted: true })),
  added: [],

  nameOf(index) {
    return cleanName(this.materials[index].name) || data.materials[index].name;
  },

  // Merge a material into a target, or drop it if that is null. What was merged into it follows it
  // to the target, or else stands alone again.
  merge(index, target) {
    this.materials.forEach((material, other) => {
      if (material.mergedInto === index) material.mergedInto = target ?? other;
    });
    this.materials[index].mergedInto = target;
  },

  // Return the materials that remain. Each has the indices of its `parts`, and of the `leader` that
  // the others were merged into. Materials that are given the same name are merged too.
  groups() {
    const partsByName = new Map();
    this.materials.forEach(({ mergedInto }, index) => {
      if (mergedInto === null) return;
      const name = this.nameOf(mergedInto);
      partsByName.set(name, [...(partsByName.get(name) ?? []), index]);
    });
    return [...partsByName].map(([name, parts]) => {
      const leader = this.materials[parts[0]].mergedInto;
      const cover = sum(parts.map((part) => data.materials[part].cover));
      return { ...data.materials[leader], name, parts, leader, cover };
    });
  },

  // Return the command's `text`, or else the `problem` that prevents one.
  command(folder) {
    const groups = this.groups();
    const options = [];
    for (const { name, parts } of groups) {
      const value = `${parts.map(materialArgument)}=${name}`;
      if (parts.length > 1) options.push("--merge", value);
      else if (name !== data.materials[parts[0]].name) options.push("--rename", value);
    }
    const dropped = [...this.materials.keys()].filter((index) => this.materials[index].mergedInto === null);
    if (dropped.length) options.push("--drop", dropped.map(materialArgument).join());
    for (const { name, place } of this.added) options.push("--add", `${name}=${place}`);

    const names = [...groups, ...this.added].map(({ name }) => name);
    const repeated = names.find((name, index) => names.indexOf(name) < index);
    if (!data.folder) return { problem: "This result was made from an array. Edit it in Python." };
    if (!options.length) return { problem: "No changes yet." };
    if (!names.length) return { problem: "Keep at least one material." };
    if (repeated) return { problem: `Two materials would be called ${repeated}. Rename one.` };

    // The output folder is tagged with a hash of the changes, so other changes find it free.
    const tag = [...options.join()].reduce((hash, letter) => (hash * 31 + letter.codePointAt()) % TAG_MODULUS, 7);
    const output = `${folder.replace(/[\\/]+$/, "")}_edit_${tag.toString(36)}`;
    return { text: ["hsu", "edit", folder, "-o", output, ...options].map(shellQuote).join(" ") };
  },
};

// Return a material as `hsu edit` takes it: by name if all names are plain, and else by number.
// The number gets leading zeros until no name could be mistaken for it.
function materialArgument(index) {
  const names = data.materials.map(({ name }) => name);
  if (names.every((name) => /^[A-Za-z][\w ]*$/.test(name))) return names[index];
  const nameParts = names.flatMap((name) => name.split(/[,=]/)).map((part) => part.trim());
  const isRenumbered = names.some((name, place) => /^material_\d+$/.test(name) && name !== `material_${place + 1}`);
  let number = `${isRenumbered ? "0" : ""}${index + 1}`;
  while (nameParts.includes(number)) number = `0${number}`;
  return number;
}

// Quote a word for a POSIX shell, or on Windows for PowerShell.
function shellQuote(word) {
  if (data.onWindows) return /^[\w-]+$/.test(word) ? word : `'${word.replace(/['\u2018-\u201b]/g, "$&$&")}'`;
  return /^[\w./-][\w./,=-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

// Return the folder that the page lies in. If its address does not tell, return what was typed as -o.
function resultFolder() {
  const isLocalFile = location.protocol === "file:" && !location.host;
  const folder = /^(.*)\/report\.html$/.exec(location.pathname)?.[1];
  if (!isLocalFile || !folder) return data.folder;
  try {
    return decodeURIComponent(folder).replace(/^\/(?=[A-Z]:)/i, ""); // Windows has /C:/folder.
  } catch {
    return data.folder;
  }
}
