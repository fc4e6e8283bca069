"""`--cover`: the general library of land cover."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.water import water_spectra

LAND_SPECTRA = Path(__file__).with_name("cover_data") / "land.npz"
FEWEST_BANDS = 4  # Five fractions that sum to one are four unknowns.
_WATER_COUNT = 40  # Modelled spectra of water. The prior of a class goes by its number of spectra.
# Soil in the field is rough and damp, so darker. Nearly all of the library's was dried and sieved.
_FIELD_SOIL_BRIGHTNESS = 0.7


def cover_library(column: str) -> Spectra:
    """Return the spectra of land and water, with their classes as the attribute `column`."""
    with np.load(LAND_SPECTRA) as stored:
        land = stored["reflectance"].astype(np.float64)
        land_classes = stored["classes"]
        wavelengths = stored["wavelengths"]
    land[:, land_classes == "soil"] *= _FIELD_SOIL_BRIGHTNESS
    values = np.ascontiguousarray(np.hstack([land, water_spectra(wavelengths, _WATER_COUNT)]))
    classes = (*land_classes.tolist(), *["water"] * _WATER_COUNT)
    bands = Bands(np.arange(1, len(wavelengths) + 1), wavelengths, unit="um")
    source = f"the land-cover library (earthlib {earthlib_version()})"
    return Spectra(values, classes, bands, source, attributes={column: classes})


def earthlib_version() -> str:
    """Return the release of earthlib that the spectra of land were taken from."""
    with np.load(LAND_SPECTRA) as stored:
        return str(stored["earthlib_version"])
