"""A batch's folder: which scenes it holds, and the name of each scene's folder."""

from __future__ import annotations

import csv
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from io import StringIO
from itertools import count, product
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.inherit import choose_other_cubes
from hsu_cli.results.inputs import RunInputs
from hsu_cli.results.text_files import read_record

SHARED_NAME = "shared_endmembers.csv"
SUMMARY_NAME = "summary.csv"
INDEX_NAME = "index.html"
_SUMMARY_COLUMNS = {"scene", "input", "status"}  # Every release has written these.


@dataclass(frozen=True)
class EarlierScene:
    """A scene that a batch's folder holds from an earlier run.

    Attributes:
        name: The name of its folder.
        cube: Where its cube is, or was.
        row: Its row of the summary. A scene that has left the batch has none.
        inputs: What its result was made from, if it has one.
    """

    name: str
    cube: Path
    row: dict[str, str] | None
    inputs: RunInputs | None

    @classmethod
    def from_result(cls, folder: Path) -> EarlierScene | None:
        """Return the scene of a result folder, if it has a record that names its cube."""
        with suppress(HsuError, OSError):
            inputs = RunInputs.from_record(read_record(folder / "run.json"), folder / "run.json")
            if inputs.run.input.path and inputs.run.input.files:
                return cls(folder.name, inputs.find(inputs.run.input.path), None, inputs)
        return None

    @property
    def has_failed(self) -> bool:
        return self.row is not None and self.row["status"] == "failed"

    @property
    def file_keys(self) -> set[tuple[str, Path]]:
        """The `_file_key` of the scene's cube, and of the other files that stand for it."""
        files = [self.cube]
        if self.inputs:
            files += [self.inputs.find(file.path) for file in self.inputs.run.input.files[:2]]
        return {(_stem(self.cube), _real(file)) for file in files}

    def is_read_from(self, path: Path) -> bool:
        """Say whether a path is that of the scene's cube, or of another file with its stem."""
        return _file_key(path) in self.file_keys

    def has_moved_to(self, path: Path) -> bool:
        """Say whether the scene's cube is gone from its place, and a path holds it unchanged."""
        if self.cube.exists() or path.name != self.cube.name:
            return False
        if self.inputs is None:  # It failed, so there is no result to lose.
            return True
        main_file = self.inputs.run.input.files[0]
        moved = path.parent / os.path.relpath(self.inputs.find(main_file.path), self.cube.parent)
        return moved.exists() and sha256(moved) == main_file.sha256

    def is_other_part_of_file(self, path: Path, job: Job) -> bool:
        """Say whether a job takes another date or array from the file than the scene did."""
        if self.inputs is None:
            return False
        recorded = self.inputs.request.options
        options = job.request.options
        if (recorded.date and not options.date) or (recorded.variable and not options.variable):
            with suppress(HsuError):
                options = job.for_cube(path).request.options
        return choose_other_cubes(recorded, options)


def is_batch_folder(folder: Path) -> bool:
    """Say whether a folder has a batch's summary."""
    with suppress(HsuError, OSError):
        return bool(_read_summary(folder))
    return False


def scene_folders(folder: Path) -> tuple[list[Path], list[str]]:
    """Return the results that a batch's summary lists, and the names of the scenes that failed."""
    rows = _read_summary(folder)
    failed = [name for name, row in rows.items() if row["status"] == "failed"]
    listed = rows.keys() - failed
    return [path for path in _result_folders(folder) if _as_cell(path.name) in listed], failed


def earlier_scenes(folder: Path) -> list[EarlierScene]:
    """Return the scenes in a folder, in the order of its summary."""
    rows = _read_summary(folder) if is_batch_folder(folder) else {}
    scenes = {
        name: EarlierScene(name, Path(row["input"]), row, None)
        for name, row in rows.items()
        if name == _safe_name(Path(name).name, name)
    }
    for path in _result_folders(folder):
        if scene := EarlierScene.from_result(path):
            name = _as_cell(path.name)
            scenes[name] = replace(scene, row=rows.get(name))
    if rows:
        return list(scenes.values())
    # The first run was interrupted before it wrote a summary, so all that it finished counts.
    return [
        replace(scene, row={"input": os.path.relpath(scene.cube), "status": "done"})
        for scene in scenes.values()
    ]


def folder_names(
    paths: Sequence[Path], earlier: Sequence[EarlierScene], job: Job, *, keep_earlier: bool
) -> list[str]:
    """Return the name of each cube's folder.

    A cube keeps the folder that it has. A new one gets its stem, after as many of its parent
    folders as tell it from the other cubes. If the batch is to `keep_earlier` scenes, those count
    among the others.
    """
    _check_distinct_cubes(paths)
    names = _earlier_names(paths, earlier, job)
    reused = set(names.values())
    kept = [scene for scene in earlier if keep_earlier and scene.name not in reused]
    taken = {name.lower() for name in (*reused, *(scene.name for scene in kept))}
    endings = _count_endings((*paths, *(scene.cube for scene in kept)))
    options = job.request.options
    for path in sorted(set(paths) - names.keys(), key=_parts):
        candidates = _candidate_names(path, endings, options.date or options.variable)
        names[path] = next(name for name in candidates if name.lower() not in taken)
        taken.add(names[path].lower())
    return [names[path] for path in paths]


def _earlier_names(
    paths: Sequence[Path], earlier: Sequence[EarlierScene], job: Job
) -> dict[Path, str]:
    """Return the folders of the cubes that have one: first of those in place, then of the moved."""
    by_file = defaultdict(list)
    lost_by_name = defaultdict(list)
    for scene in earlier:
        for key in scene.file_keys:
            by_file[key].append(scene)
        if not scene.cube.exists():
            lost_by_name[scene.cube.name].append(scene)
    names: dict[Path, str] = {}
    taken: set[str] = set()
    for has_moved, path in product((False, True), paths):
        scenes = lost_by_name[path.name] if has_moved else by_file[_file_key(path)]
        for scene in () if path in names else scenes:
            if (
                scene.name not in taken
                and (not has_moved or scene.has_moved_to(path))
                and not scene.is_other_part_of_file(path, job)
            ):
                names[path] = scene.name
                taken.add(scene.name)
                break
    return names


def _count_endings(cubes: Iterable[Path]) -> Counter[tuple[str, ...]]:
    """Count the cubes whose paths end in each run of names, in any case."""
    distinct = set(map(_parts, cubes))
    return Counter(_folded(parts[start:]) for parts in distinct for start in range(len(parts)))


def _candidate_names(
    path: Path, endings: Counter[tuple[str, ...]], part_of_file: str | None
) -> Iterator[str]:
    """Yield names for a cube's folder, from the plainest that tells it from the other cubes."""
    parts = _parts(path)
    depth = 1
    while depth < len(parts) and endings[_folded(parts[-depth:])] > 1:
        depth += 1
    name = _safe_name("_".join(parts[-depth:]), path.name)
    yield name
    if part_of_file:
        yield f"{name}_{''.join(c if c.isalnum() else '-' for c in part_of_file)}"
    yield from (f"{name}_{number}" for number in count(2))


def _check_distinct_cubes(paths: Sequence[Path]) -> None:
    """Refuse cubes with one stem in one folder, which may well be two files of the same cube."""
    seen: dict[tuple[Path, str], Path] = {}
    for path in paths:
        key = _real(path).parent, _safe_name(_stem(path), path.name).lower()
        if key in seen:
            raise HsuError(
                f"{seen[key]} and {path} would share a folder. If they are one cube, give only "
                "one of them. If not, rename one.",
                code="same-stem",
            )
        seen[key] = path


def _read_summary(folder: Path) -> dict[str, dict[str, str]]:
    """Return the rows of a batch's summary by scene."""
    path = folder / SUMMARY_NAME
    table = csv.DictReader(StringIO(read_text(path, MAX_TABLE_BYTES, "a table")), restval="")
    with suppress(csv.Error):
        if _SUMMARY_COLUMNS.issubset(table.fieldnames or ()):
            rows = [{key: unguard_cell(cell) for key, cell in row.items() if key} for row in table]
            return {row["scene"]: row for row in rows}
    raise HsuError(
        f"{path} does not list the scenes of a batch. To write it again, repeat the batch's "
        "command with --resume.",
        code="no-summary",
    )


def _result_folders(folder: Path) -> list[Path]:
    folders = sorted(record.parent for record in folder.glob("*/run.json"))
    return [path for path in folders if not path.name.startswith(".hsu-")]


def _real(path: Path) -> Path:
    """Return the one spelling of a path. A link to a file is not followed, as in a record."""
    return path.resolve() if path.name in ("", "..") else path.parent.resolve() / path.name


def _stem(path: Path) -> str:
    return _real(path).name if path.is_dir() else path.stem


def _file_key(path: Path) -> tuple[str, Path]:
    return _stem(path), _real(path)


def _parts(path: Path) -> tuple[str, ...]:
    """Return the names of a cube's parent folders, and its stem."""
    return *_real(path).parent.parts[1:], _stem(path)


def _folded(parts: Sequence[str]) -> tuple[str, ...]:
    return tuple(part.lower() for part in parts)


def _safe_name(name: str, file_name: str) -> str:
    """Return a folder's name that is never `..` or that of a file of the batch."""
    reserved = name.lower() in (SUMMARY_NAME, SHARED_NAME, INDEX_NAME) or name.startswith(".hsu-")
    return f"_{file_name}" if reserved or not name.strip(". ") else name


def _as_cell(name: str) -> str:
    """Return a file's name as the summary holds it, even if it is not valid text."""
    return name.encode(errors="backslashreplace").decode()


def holds_batch_error(folder: Path) -> HsuError:
    """Return the refusal to write one result where it would hide a batch."""
    return HsuError(
        f"{folder} holds a batch. Choose another -o or, to add a file to it with hsu unmix or hsu "
        "apply, give --resume.",
        code="batch-folder",
    )
