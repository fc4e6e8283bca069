// The user's changes, and the `hsu edit` command that makes them.

const tidy = (name) => name.replace(/\p{Cc}|\s/gu, " ").replace(/ +/g, " ").trim();

const draft = {
  // `into` is the material that one is merged into: itself if none, and null if it is dropped.
  materials: data.materials.map(({ name }, index) => ({ name, into: index, plotted: true })),
  added: [],

  nameOf(index) {
    return tidy(this.materials[index].name) || data.materials[index].name;
  },

  change(index, into) {
    this.materials.forEach((own, n) => {
      if (own.into === index) own.into = into ?? n;
    });
    this.materials[index].into = into;
  },

  // What remains, each with its `parts`. Materials that are given one name are merged too.
  groups() {
    const byName = new Map();
    this.materials.forEach(({ into }, index) => {
      if (into !== null) byName.set(this.nameOf(into), [...(byName.get(this.nameOf(into)) ?? []), index]);
    });
    return [...byName].map(([name, parts]) => {
      const leader = this.materials[parts[0]].into;
      const cover = sum(parts.map((part) => data.materials[part].cover));
      return { ...data.materials[leader], name, parts, leader, cover };
    });
  },

  // Return the command, or else why there is none.
  command(folder) {
    const [groups, words] = [this.groups(), []];
    for (const { name, parts } of groups) {
      const changed = parts.length > 1 || name !== data.materials[parts[0]].name;
      if (changed) words.push(parts.length > 1 ? "--merge" : "--rename", `${parts.map(token)}=${name}`);
    }
    const dropped = this.materials.flatMap((own, index) => (own.into === null ? [token(index)] : []));
    if (dropped.length) words.push("--drop", dropped.join());
    for (const { name, place } of this.added) words.push("--add", `${name}=${place}`);
    const names = [...groups, ...this.added].map(({ name }) => name);
    const twice = names.find((name, n) => names.indexOf(name) < n);
    if (!data.folder) return { why: "This result was made from an array. Edit it in Python." };
    if (!words.length) return { why: "No changes yet." };
    if (!names.length) return { why: "Keep at least one material." };
    if (twice) return { why: `Two materials would be called ${twice}. Rename one.` };
    // Other changes get another folder, so that no command finds its own taken.
    const tag = [...words.join()].reduce((hash, c) => (hash * 31 + c.codePointAt()) % 1679609, 7);
    const output = `${folder.replace(/[\\/]+$/, "")}_edit_${tag.toString(36)}`;
    return { text: ["hsu", "edit", folder, "-o", output, ...words].map(quoted).join(" ") };
  },
};

// A material as `hsu edit` takes it: by name, or if names could mislead by a number that is no name.
function token(index) {
  const names = data.materials.map(({ name }) => name);
  if (names.every((name) => /^[A-Za-z][\w ]*$/.test(name))) return names[index];
  let number = String(index + 1);
  while (names.some((name) => name.split(/[,=]/).some((part) => part.trim() === number))) number = `0${number}`;
  return number;
}

// Quote for a POSIX shell, or on Windows for PowerShell.
function quoted(word) {
  if (data.windows) return /^[\w-]+$/.test(word) ? word : `'${word.replace(/['\u2018-\u201b]/g, "$&$&")}'`;
  return /^[\w./-][\w./,=-]*$/.test(word) ? word : `'${word.replaceAll("'", "'\\''")}'`;
}

// The folder that the page lies in, which may have moved since it was written.
function resultFolder() {
  const [, own] = location.protocol === "file:" && /^(.*)\/report\.html$/.exec(location.pathname) || [];
  try {
    return own && !location.host ? decodeURIComponent(own).replace(/^\/(?=[A-Z]:)/i, "") : data.folder;
  } catch {
    return data.folder;
  }
}
