"""`--cover`: the general library of land cover."""

from __future__ import annotations

import csv
from dataclasses import replace
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.formats import envi
from hsu_cli.io.spectra.files import library_spectra
from hsu_cli.spectra.water import water_spectra

# Each class's LEVEL_2 in earthlib, and how many spectra it gets. The prior goes by that number.
_LAND = {"vegetation": ("vegetation", 130), "dry vegetation": ("npv", 50)}
_LAND |= {"soil": ("bare", 130), "built": ("built", 130)}
_WATERS = 40
FEWEST_BANDS = 4
# Soil in the field is rough and damp. Nearly all of the library's was dried and sieved.
_FIELD_SOIL = 0.7


def cover_library(column: str) -> Spectra:
    """Return the spectra, with their classes in this column."""
    library = read_earthlib()
    assert library.bands.wavelengths is not None
    group, kind, origin = (
        np.array(library.attributes[t]) for t in ("LEVEL_2", "LEVEL_3", "SOURCE")
    )
    usable = (library.values > 0).all(axis=0)
    parts = {}
    for name, (level, count) in _LAND.items():
        own = usable & (group == level)
        parts[name] = _spread(library.values[:, own], np.char.add(kind, origin)[own], count)
    parts["soil"] = _FIELD_SOIL * parts["soil"]
    parts["water"] = water_spectra(library.bands.wavelengths, _WATERS)
    classes = tuple(name for name, own in parts.items() for _ in own.T)
    source = f"the land-cover library (earthlib {earthlib_version()})"
    values = np.hstack(list(parts.values()))
    return Spectra(values, classes, library.bands, source, attributes={column: classes})


def _spread(spectra: Array, kinds: Array, count: int) -> Array:
    """Take spectra from dark to bright of each kind, by the square root of the kind's number."""
    _, kind, sizes = np.unique(kinds, return_inverse=True, return_counts=True)
    order = np.lexsort((spectra.mean(axis=0), kind))
    totals = np.cumsum(sizes[kind[order]] ** -0.5)
    chosen = np.searchsorted(totals, (np.arange(count) + 0.5) / count * totals[-1])
    return spectra[:, order[np.unique(chosen)]]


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
