"""`--wavelengths`: band centres from outside the cube's file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.base.notes import warning
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.cells import parse_cells
from hsu_cli.io.text.envi_header import parse_header
from hsu_cli.io.text.text import read_text
from hsu_cli.spectra.wavelengths import WAVENUMBERS, to_nanometres


def with_wavelengths(raster: Raster, given: str | Path | Iterable[float]) -> Raster:
    """Give a raster the centres and widths in a file, or these centres in nanometres."""
    notes, count, files = list(raster.notes), raster.shape[0], raster.files
    if isinstance(given, str | Path):
        axis = to_nanometres(*_read(Path(given), count), notes)
        files += (Path(given),)
    else:
        axis = {"wavelengths": np.array(given), "fwhm": None, "unit": None}
    centres = axis["wavelengths"]
    if centres is None or not (axis["unit"] or np.all((centres > 0) & (centres < np.inf))):
        raise HsuError("--wavelengths must be positive numbers, and not the bands' own numbers.")
    if len(centres) != count:
        raise HsuError(f"Expected {count} wavelengths, one per band, got {len(centres)}.")
    if raster.metadata.wavelengths is not None:
        notes.append(
            warning("wavelengths", f"--wavelengths replaces those that {raster.name} has.")
        )
    metadata = replace(raster.metadata, **axis)
    return replace(raster, metadata=metadata, files=files, notes=tuple(notes))


def _read(path: Path, count: int) -> tuple[Array, Array | None, str | None]:
    """Read an ENVI header, or numbers in columns or rows: an index, the centres, the widths."""
    if not path.is_file():
        raise HsuError(f"--wavelengths: {path} is not a file.")
    text = read_text(path, MAX_HEADER_BYTES, "a list of wavelengths")
    unit = "cm-1" if re.search(WAVENUMBERS, text, re.IGNORECASE) else None
    if text.lstrip().startswith("ENVI") and "=" in text:
        header = parse_header(text, path)
        text = "\n".join(" ".join(header.items(name)) for name in ("wavelength", "fwhm"))
    cells = parse_cells(text, str(path))
    rows = [[cell.value for cell in row if cell.is_number] for row in cells]
    rows = [row for row, own in zip(rows, cells, strict=True) if 2 * len(row) >= len(own)]
    if len({len(row) for row in rows}) != 1:
        raise HsuError(f"{path} must list one band centre per line, each with its width or none.")
    table = np.array(rows, float)
    lists = list(table.T if len(table) == count or len(table) > table.shape[1] else table)
    if len(lists) > 1 and np.all(np.diff(lists[0]) == 1) and lists[0][0] in (0, 1):
        del lists[0]
    if len(lists) > 2:
        raise HsuError(f"{path} has {len(lists)} columns; expected centres, and perhaps widths.")
    lists.sort(key=np.mean, reverse=True)
    return lists[0], lists[1] if len(lists) > 1 else None, unit
