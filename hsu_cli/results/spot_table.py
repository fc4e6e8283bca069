"""`spots.csv`: the one file of a result that people are asked to fill in."""

from __future__ import annotations

import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.results.schema import recorded_spots
from hsu_cli.results.text_files import read_record

SPOTS_NAME = "spots.csv"
_KEPT_STEM = "spots-labelled"


def write_spots(folder: Path, record: Mapping[str, Any]) -> None:
    """Write the table of a record's spots, if it has any."""
    if table := _blank_table(record):
        (folder / SPOTS_NAME).write_bytes(table)


def is_filled_in(path: Path) -> bool:
    """Say whether a file is a `spots.csv` that holds anything which its record does not."""
    if path.name != SPOTS_NAME or not path.is_file():
        return False
    with suppress(HsuError, OSError), path.open("rb") as file:
        blank = _blank_table(read_record(path.with_name("run.json")))
        return not blank.startswith(file.read(len(blank) + 1))
    return True


def keep_filled_in(folder: Path, name: str, new_folder: Path) -> str:
    """Copy a table of `folder` into `new_folder`, under a name that is free, and return that."""
    suffixes = chain([""], (f"-{number}" for number in count(2)))
    copies = (Path(name).with_name(f"{_KEPT_STEM}{suffix}.csv") for suffix in suffixes)
    copy = next(copy for copy in copies if not os.path.lexists(folder / copy))
    (new_folder / copy).parent.mkdir(parents=True, exist_ok=True)
    shutil.copyfile(folder / name, new_folder / copy)
    return copy.as_posix()


def _blank_table(record: Mapping[str, Any]) -> bytes:
    """Return a record's spots as CSV with an empty `class`, or nothing if it has none."""
    spots = recorded_spots(record)
    if not spots:
        return b""
    rows = [[*spots[0], "class"], *([*map(str, spot.values()), ""] for spot in spots)]
    return "".join(",".join(row) + "\n" for row in rows).encode()
