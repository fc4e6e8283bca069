"""The MAT library of the sparse unmixing papers: `datalib`, and its columns' `names`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.rasters.variables import Variable
from hsu_cli.io.text import one_line
from hsu_cli.spectra.wavelengths import to_nanometres

_AXES = 3  # The columns of micrometres, band widths and channel numbers.


def datalib(path: Path, variables: Sequence[Variable]) -> Spectra | None:
    """Return the library, or None if the file has no such variable."""
    small = {v.short_name: v for v in variables if 8 * math.prod(v.shape) <= MAX_TABLE_BYTES}
    if "datalib" not in small or len(small["datalib"].shape) != 2:
        return None
    table, notes = small["datalib"].values().astype(float), list[Note]()
    if table.shape[1] <= _AXES or not 0.1 < table[:, 0].min() < table[:, 0].max() < 1000:
        raise HsuError(
            f"{path}: datalib must start with columns of micrometres, widths and channels."
        )
    names = _names(small["names"]) if "names" in small else ()
    names = names[_AXES:] if len(names) == table.shape[1] else default_names(table.shape[1] - _AXES)
    bands = Bands(np.arange(len(table)) + 1, **to_nanometres(table[:, 0], table[:, 1], "um", notes))
    values = np.where(np.abs(table) < 1e30, table, np.nan)[:, _AXES:]
    return Spectra(values, names, bands, str(path), (path,), tuple(notes))


def _names(variable: Variable) -> tuple[str, ...]:
    """They are text, or rows of character codes."""
    rows = variable.values()
    if rows.dtype.kind == "U":
        return tuple(map(one_line, rows.ravel().tolist()))
    codes = np.atleast_2d(np.nan_to_num(rows).clip(0, 255).astype(np.uint8))
    return tuple(one_line(row.tobytes().decode("latin-1")) for row in codes)
