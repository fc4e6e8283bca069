"""Write land.npz from the earthlib package, which hsu does not otherwise need.

pip install --no-deps earthlib==1.1.0
python -m hsu_cli.io.spectra.cover_data.build
"""

from __future__ import annotations

import csv
from importlib.metadata import distribution
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.io.formats import envi
from hsu_cli.io.spectra.cover_library import LAND_SPECTRA
from hsu_cli.io.spectra.files import read_envi_library

# Each class's LEVEL_2 in earthlib, and the most spectra that it gets, which sets its prior.
_CLASSES = {
    "vegetation": ("vegetation", 130),
    "dry vegetation": ("npv", 50),
    "soil": ("bare", 130),
    "built": ("built", 130),
}


def build() -> None:
    """Choose the spectra of each class, and save them with their positions in earthlib."""
    earthlib = distribution("earthlib")
    path = Path(str(earthlib.locate_file("earthlib/data/spectra.sli")))
    pair = envi.find_pair(path)
    assert pair
    library = read_envi_library(*pair)
    assert library.bands.wavelengths is not None
    with path.with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        attributes = list(csv.DictReader(file))  # A row for each spectrum, in the same order.
    groups = np.array([row["LEVEL_2"] for row in attributes])
    kinds = np.array([row["LEVEL_3"] + row["SOURCE"] for row in attributes])
    is_positive = (library.values > 0).all(axis=0)
    positions: list[int] = []
    classes: list[str] = []
    for name, (group, count) in _CLASSES.items():
        members = np.flatnonzero(is_positive & (groups == group))
        chosen = members[_stratified_sample(library.values[:, members], kinds[members], count)]
        positions += chosen.tolist()
        classes += [name] * len(chosen)
    np.savez_compressed(
        LAND_SPECTRA,
        reflectance=library.values[:, positions].astype(np.float32),  # As earthlib stores it.
        wavelengths=library.bands.wavelengths,
        classes=classes,
        earthlib_positions=positions,
        earthlib_version=earthlib.version,
    )


def _stratified_sample(spectra: Array, kinds: Array, count: int) -> Array:
    """Return the positions of up to `count` spectra, evenly from dark to bright within each kind.

    A kind's share goes by the square root of its size, so that small kinds are represented too.
    """
    _, kind_of_spectrum, kind_sizes = np.unique(kinds, return_inverse=True, return_counts=True)
    order = np.lexsort((spectra.mean(axis=0), kind_of_spectrum))
    cumulative_weights = np.cumsum(kind_sizes[kind_of_spectrum[order]] ** -0.5)
    quantiles = (np.arange(count) + 0.5) / count * cumulative_weights[-1]
    return np.asarray(order[np.unique(np.searchsorted(cumulative_weights, quantiles))])


if __name__ == "__main__":
    build()
