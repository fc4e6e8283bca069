"""ARTMO's simulated spectra: a row each, after the model's parameters."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.cells import Row
from hsu_cli.io.spectra.single import lines_of


def artmo(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a first row of a zero for each parameter, and then rising nanometres."""
    data = [index for index, row in enumerate(rows) if row.count > 2]
    rows = rows[data[0] : data[-1] + 1] if data else []
    if len(rows) < 2 or rows[0].count < len(rows[0]) - 1 or rows[0].words.any():
        return None
    first = rows[0].numbers[: rows[0].count]
    count = int(np.argmax(first != 0)) if first.size else 0
    centres = first[count:]
    if not count or len(centres) < 3 or centres[0] < 200 or not np.all(np.diff(centres) > 0):
        return None
    if not centres[-1] < 1e5 or not np.all(rows[1].numbers[count : len(first)] < centres[0]):
        return None
    for row in rows:
        if row.count != len(first) or row.words.any():
            raise HsuError(f"{path}, line {row[0].line}: expected {len(first)} numbers.")
    table, meta = np.array([row.numbers[: len(first)] for row in rows[1:]]), _meta(path)
    named = dict(
        re.findall(r"Column (\d+): *([^\t\n]+)", "\n".join(lines_of(meta)) if meta else "")
    )
    attributes = {
        named.get(str(n), f"parameter {n}").strip(): tuple(f"{value:g}" for value in own)
        for n, own in enumerate(table.T[:count], start=1)
    }
    bands, files = Bands(np.arange(len(centres)) + 1, centres), (path, *filter(None, [meta]))
    names = default_names(len(table))
    return Spectra(table.T[count:], names, bands, str(path), files, (), attributes)


def _meta(path: Path) -> Path | None:
    meta = path.parent / f"{path.stem}_meta.txt"
    return meta if meta.is_file() else None
