"""Containers that hold a variable per band, as xarray, ACOLITE, SeaDAS and SNAP write them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import band_key, is_non_spectral_layer
from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.variables import SHORTEST_WAVELENGTH_NM, Variable
from hsu_cli.io.stack.stack import FEWEST_BANDS

# A prefix, a number and perhaps a suffix, as in rhos_443, band 7 and Oa08_radiance.
_NUMBERED_NAME = re.compile(r"(.*?)[_ ]?(\d{1,6}(?:\.\d+)?)(?:_?nm)?(_\D+)?")
_WAVELENGTH_ATTRIBUTES = ("wavelength", "wave_nm", "radiation_wavelength", "central_wavelength")
_DEFAULT_FAMILY = "rhos"  # ACOLITE's surface reflectance. Its rhot is at the top of the atmosphere.
_LAST_BAND_KEY = 99  # Band keys have two digits, so a series that reaches B99 may go on past it.


def band_variables(
    path: Path, variables: Sequence[Variable], selection: str | None
) -> list[tuple[Variable, float | None]]:
    """Return the variables to stack, each with its wavelength if known; none if there is no stack.

    They are either named as bands (B02, red), and then come with any quality layers, or are a
    numbered family (rhos_443, rhos_492). `selection` is --variable: a list of bands, or a family.
    """
    images = [
        variable
        for variable in variables
        if len(variable.shape) == 2 and min(variable.shape) > 1 and variable.dtype.kind in "uif"
    ]
    bands = [image for image in images if band_key(image.short_name, whole=True)]
    # Other groups may have quality flags under the same band names.
    bands = [band for band in bands if "reflectance/" in band.name] or bands
    if FEWEST_BANDS <= len(bands) < _LAST_BAND_KEY and (not selection or "," in selection):
        other_layers = [image for image in images if is_non_spectral_layer(image.short_name)]
        return [(variable, _declared_wavelength(variable)) for variable in (*bands, *other_layers)]

    family = _choose_family(path, _numbered_families(images), selection)
    if not family:
        return []
    members = [variable for variable, _ in family]
    declared = [_declared_wavelength(variable) for variable in members]
    if all(declared):
        return list(zip(members, declared, strict=True))
    are_wavelengths = min(number for _, number in family) >= SHORTEST_WAVELENGTH_NM
    return [(variable, number if are_wavelengths else None) for variable, number in family]


def with_long_names(variables: Sequence[Variable]) -> Sequence[Variable]:
    """Rename band_1, band_2 and so on, if each has the name of a band or layer as `long_name`."""
    long_names = {
        variable.name: str(variable.attributes.get("long_name", ""))
        for variable in variables
        if re.fullmatch(r"band_?\d+", variable.short_name)
    }
    names = set(long_names.values())
    are_known = all(band_key(name, whole=True) or is_non_spectral_layer(name) for name in names)
    if not are_known or len(names) < len(long_names):
        return variables
    return [
        replace(variable, name=long_names.get(variable.name, variable.name))
        for variable in variables
    ]


def are_dated_bands(cubes: Sequence[Variable]) -> bool:
    """Say whether 3-D variables are named as bands, so that their third axis is likely time."""
    return sum(bool(band_key(cube.short_name, whole=True)) for cube in cubes) >= FEWEST_BANDS


def _numbered_families(images: Sequence[Variable]) -> dict[str, list[tuple[Variable, float]]]:
    """Group the images of one shape whose names differ only by a number, and give that number."""
    groups = defaultdict(list)
    for image in images:
        if match := _NUMBERED_NAME.fullmatch(image.name):
            prefix, number, suffix = match.groups("")
            groups[(prefix + suffix).lstrip("_"), image.shape].append((image, float(number)))
    return {name: group for (name, _), group in groups.items() if len(group) >= FEWEST_BANDS}


def _choose_family(
    path: Path, families: dict[str, list[tuple[Variable, float]]], selection: str | None
) -> list[tuple[Variable, float]]:
    """Return the family that the user names, or else the default one, or else the only one."""
    full_names = {name.rpartition("/")[2].lower(): name for name in families}
    chosen = full_names.get((selection or _DEFAULT_FAMILY).rpartition("/")[2].lower())
    if chosen is not None:
        return families[chosen]
    if selection:
        return []
    if len(families) > 1:
        raise HsuError(
            f"{path} has several sets of bands: {', '.join(full_names)}. "
            "Choose one with --variable."
        )
    return next(iter(families.values()), [])


def _declared_wavelength(variable: Variable) -> float | None:
    for name in _WAVELENGTH_ATTRIBUTES:
        values = np.ravel(variable.attributes.get(name, ()))
        if values.size == 1 and values.dtype.kind in "uif":
            return float(values[0])
    return None
