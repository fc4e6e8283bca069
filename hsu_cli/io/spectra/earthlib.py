"""The spectra that come with the package earthlib. Importing it would also load pandas."""

from __future__ import annotations

import csv
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path

from hsu_cli.base.spectra import Spectra
from hsu_cli.io.rasters import envi
from hsu_cli.io.spectra.files import library_spectra


def earthlib_version() -> str:
    return distribution("earthlib").version


def read_earthlib() -> Spectra:
    """Read the whole library. Its table of attributes is in its order, under other names."""
    path = Path(str(distribution("earthlib").locate_file("earthlib/data/spectra.sli")))
    pair = envi.find_pair(path)
    assert pair
    with path.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        attributes = {title: tuple(own) for title, *own in zip(*csv.reader(file), strict=True)}
    return replace(library_spectra(*pair), attributes=attributes, files=(), notes=())
