// The `hsu edit` command that makes the draft's changes.

const TAG_MODULUS = 1679609; // The largest prime below 36 ** 4, so a tag has at most four characters.
const ARRAY_PROBLEM = "This result was made from an array. Edit it in Python.";

// Return the command's `text` and its `output` folder, or else the `problem` that prevents one.
function draftCommand(folder) {
  const groups = draft.groups();
  const steps = editSteps(groups);
  if (!data.folder) return { problem: ARRAY_PROBLEM };
  if (!steps[0].length) return { problem: "No changes yet. Rename, merge, drop or add materials, and the command appears here." };
  if (!groups.length) return { problem: "Keep at least one material." };

  const output = outputFolder(folder, draft.output, steps);
  if (steps.length === 1) return { output, text: editLine(folder, output, steps[0]) };
  const between = `${output}_unmerged`;
  const lines = [editLine(folder, between, steps[0]), editLine(between, output, steps[1])];
  return { output, text: lines.join(data.onWindows ? "; " : " && ") };
}

// Unless it was typed, the output is tagged with a hash of the changes, so other changes find it free.
function outputFolder(folder, typed, changes) {
  const tag = [...changes.join()].reduce((hash, letter) => (hash * 31 + letter.codePointAt()) % TAG_MODULUS, 7);
  const withoutSlash = (path) => path.replace(/[\\/]+$/, "");
  return withoutSlash(typed.trim()) || `${withoutSlash(folder)}_edit_${tag.toString(36)}`;
}

function editLine(source, target, options) {
  return ["hsu edit", quoteFolder(source), "-o", quoteFolder(target), ...options.map(shellQuote)].join(" ");
}

// The command is selected first, so that it can be copied by hand if the browser refuses.
async function copyCommand(command, button) {
  getSelection().selectAllChildren(command);
  await navigator.clipboard?.writeText(command.textContent).then(
    () => (button.textContent = "Copied"),
    () => (button.textContent = "Press Ctrl+C"),
  );
}

// Return the options of each edit that is needed. An added material can only be merged once it has a
// map, so that takes two: one to drop and add, and one to merge and rename.
function editSteps(groups) {
  const indices = [...draft.materials.keys()];
  const saved = [...data.materials.keys()];
  const remaining = indices.filter((index) => !draft.isDropped(index));
  const dropped = saved.filter((index) => draft.isDropped(index));
  const added = remaining.filter((index) => draft.materials[index].place);
  const mergesAdded = groups.some(({ members, parts }) => members.length > Math.max(parts.length, 1));

  const solving = dropped.length ? ["--drop", materialArguments(dropped, saved)] : [];
  for (const index of added) {
    solving.push("--add", `${mergesAdded ? draft.firstNameOf(index) : draft.nameOf(index)}=${draft.materials[index].place}`);
  }
  const naming = [];
  for (const { name, members, parts } of groups.filter(({ parts }) => mergesAdded || parts.length)) {
    const value = `${materialArguments([...new Set([...parts, ...members])], mergesAdded ? remaining : saved)}=${name}`;
    if (members.length > 1) naming.push("--merge", value);
    else if (name !== draft.firstNameOf(members[0])) naming.push("--rename", value);
  }
  return mergesAdded ? [solving, naming] : [[...naming, ...solving]];
}

// Return some materials as `hsu edit` takes them from a source that has those in `order`: by name if
// all names are plain, and else by number. A number gets leading zeros until no name is like it.
function materialArguments(indices, order) {
  const names = order.map((index) => draft.firstNameOf(index));
  if (names.every((name) => /^[A-Za-z][\w ]*$/.test(name))) return indices.map((index) => draft.firstNameOf(index)).join();
  const nameParts = names.flatMap((name) => name.split(/[,=]/)).map((part) => part.trim());
  const isRenumbered = names.some((name, place) => /^material_\d+$/.test(name) && name !== `material_${place + 1}`);
  const numbers = indices.map((index) => {
    let number = `${isRenumbered ? "0" : ""}${order.indexOf(index) + 1}`;
    while (nameParts.includes(number)) number = `0${number}`;
    return number;
  });
  return numbers.join();
}

// Quote a folder, but leave a leading ~ for the shell to expand.
function quoteFolder(folder) {
  return !data.onWindows && /^~\/./.test(folder) ? `~/${shellQuote(folder.slice(2))}` : shellQuote(folder);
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
