"""JSON records and CSV tables as hsu writes them."""

from __future__ import annotations

import csv
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import as_json
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.io.text.text import guard_cell, read_text
from hsu_cli.version import __version__

FORMAT_VERSION = 1


def to_json(value: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(as_json(value), indent=2, allow_nan=False) + "\n"


def stamp_record(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record as its file would hold it, with the versions that made it."""
    versions = {"hsu": __version__, "python": platform.python_version(), "numpy": np.__version__}
    stamped = {"format_version": None, "versions": versions, **as_json(record)}
    stamped["format_version"] = FORMAT_VERSION  # A loaded record may bring an older version.
    return stamped


def write_record(path: Path, record: Mapping[str, Any]) -> dict[str, Any]:
    """Write a folder's record, last of all, with the list of the files beside it."""
    folder = path.parent
    files = sorted(
        file.relative_to(folder).as_posix() for file in folder.rglob("*") if file.is_file()
    )
    stamped = stamp_record({**record, "files": files})
    path.write_text(to_json(stamped), encoding="utf-8")
    return stamped


def read_record(path: Path) -> dict[str, Any]:
    """Read a record, refusing one from a later format."""
    try:
        record = json.loads(read_text(path, MAX_TABLE_BYTES, "a record"))
    except (ValueError, RecursionError) as error:
        raise HsuError(f"{path} is not valid JSON ({error}).") from None
    version = record.get("format_version", FORMAT_VERSION) if isinstance(record, dict) else None
    if type(version) is not int or version < 1:
        raise HsuError(f"{path} is not a record of a run.")
    if version > FORMAT_VERSION:
        raise HsuError(f"{path} has format version {version}, newer than this hsu. Upgrade hsu.")
    return dict(record)


def write_csv(path: Path, rows: Iterable[Sequence[Any]], *, append: bool = False) -> None:
    """Write UTF-8 CSV. No text can act as a formula, and a missing figure is an empty cell."""
    with path.open(
        "a" if append else "w", encoding="utf-8", errors="backslashreplace", newline=""
    ) as file:
        csv.writer(file, lineterminator="\n").writerows(
            [guard_cell(cell) if isinstance(cell, str) else as_json(cell) for cell in row]
            for row in rows
        )


def write_dicts(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write a CSV with a column for every key."""
    columns = list(dict.fromkeys(key for row in rows for key in row))
    write_csv(path, [columns, *([row.get(key) for key in columns] for row in rows)])
