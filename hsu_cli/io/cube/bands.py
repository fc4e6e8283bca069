"""`--wavelengths`: band centres from outside the cube's file."""

from __future__ import annotations

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.cells import parse_cells
from hsu_cli.io.text.envi_header import parse_header
from hsu_cli.io.text.text import read_text
from hsu_cli.spectra.wavelengths import WAVENUMBER_PATTERN, band_axis, to_nanometres


def with_wavelengths(raster: Raster, wavelengths: str | Path | Iterable[float]) -> Raster:
    """Give a raster the centres and widths in a file, or these centres in nanometres."""
    count = raster.shape[0]
    notes: list[Note] = []
    if isinstance(wavelengths, str | Path):
        path = Path(wavelengths)
        spectral_axis = to_nanometres(*_read_wavelengths(path, count), notes)
        raster = raster.with_files(path)
    else:
        spectral_axis = band_axis(np.array(wavelengths))
    centres = spectral_axis["wavelengths"]
    if centres is None or not (spectral_axis["unit"] or np.all((centres > 0) & (centres < np.inf))):
        raise HsuError("--wavelengths must be positive numbers, and not the band numbers 1, 2, 3.")
    if len(centres) != count:
        raise HsuError(f"Expected {count} wavelengths, one per band, got {len(centres)}.")
    if raster.metadata.wavelengths is not None:
        text = f"--wavelengths replaces the wavelengths that {raster.name} has."
        notes.append(warning("wavelengths", text))
    return raster.with_metadata(**spectral_axis).with_notes(*notes)


def _read_wavelengths(path: Path, count: int) -> tuple[Array, Array | None, str | None]:
    """Return the centres, any widths and any unit in a file for a cube of `count` bands.

    The file is an ENVI header, or a table by columns or by rows, which may also number the bands.
    """
    if not path.is_file():
        raise HsuError(f"--wavelengths: {path} is not a file.")
    text = read_text(path, MAX_HEADER_BYTES, "a list of wavelengths")
    unit = "cm-1" if re.search(WAVENUMBER_PATTERN, text, re.IGNORECASE) else None
    if text.lstrip().startswith("ENVI") and "=" in text:
        header = parse_header(text, path)
        text = "\n".join(" ".join(header.items(name)) for name in ("wavelength", "fwhm"))
    rows = []
    for cells in parse_cells(text, str(path)):
        numbers = [cell.value for cell in cells if cell.is_number]
        if len(numbers) >= len(cells) / 2:  # A row that is mostly words holds titles.
            rows.append(numbers)
    if len({len(row) for row in rows}) != 1:
        raise HsuError(
            f"{path} must list one band centre per line, with a width on every line or on none."
        )
    table = np.array(rows, float)
    has_row_per_band = len(table) == count or len(table) > table.shape[1]
    columns = list(table.T if has_row_per_band else table)
    if len(columns) > 1 and np.all(np.diff(columns[0]) == 1) and columns[0][0] in (0, 1):
        del columns[0]  # The band numbers.
    if len(columns) > 2:
        raise HsuError(f"{path} has {len(columns)} columns; expected centres, and perhaps widths.")
    columns.sort(key=np.mean, reverse=True)  # Centres are larger than widths.
    return columns[0], columns[1] if len(columns) > 1 else None, unit
