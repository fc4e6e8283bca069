"""Spectra in delimited text."""

from __future__ import annotations

import csv
from pathlib import Path

import numpy as np

from hsu_cli.data import Bands, Spectra
from hsu_cli.errors import HsuError
from hsu_cli.io.text import read_text, unguard_cell
from hsu_cli.limits import MAX_TABLE_BYTES


def read_table(path: Path) -> Spectra:
    """Read an `endmembers.csv`."""
    try:
        header, *rows = filter(
            None, csv.reader(read_text(path, MAX_TABLE_BYTES, "a table").split("\n"))
        )
        table = np.array(rows, float).reshape(len(rows), len(header))
    except (ValueError, csv.Error) as error:
        raise HsuError(f"{path} is not a table of spectra ({error}).") from None
    if header[0] != "band":
        raise HsuError(f"{path} must start with a column named 'band'.")
    first = 2 if header[1:2] == ["wavelength_nm"] else 1
    bands = Bands(table[:, 0].astype(int), table[:, 1] if first == 2 else None)
    names = tuple(map(unguard_cell, header[first:]))
    return Spectra(table[:, first:], names, bands, str(path), (path,))
