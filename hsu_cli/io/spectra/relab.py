"""RELAB's `.asc` and `.tab` files."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.single import check_count, lines_of, number_rows, one_spectrum


def read_relab(path: Path) -> Spectra:
    """The number of rows; wavelength, reflectance and perhaps its deviation; then remarks."""
    lines = lines_of(path)
    filled = [n for n, line in enumerate(lines) if line]
    stated = lines[filled[0]]
    if not stated.isdecimal():
        raise HsuError(f"{path} does not start with its number of rows.")
    table = number_rows(lines[: filled[: int(stated) + 1][-1] + 1], filled[0] + 1, path, [2, 3])
    check_count(path, stated, len(table))
    values = np.where(table[:, 1] <= -1, np.nan, table[:, 1])
    return one_spectrum(path, table[:, 0], values, unit="um" if table[0, 0] < 100 else "nm")
