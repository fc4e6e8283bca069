"""Containers that hold a variable per band, as xarray, ACOLITE, SeaDAS and SNAP write them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsu_cli.base.band_names import band_key, is_other_layer
from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.variables import Variable

_NUMBERED = re.compile(r"(.*?)[_ ]?(\d{1,6}(?:\.\d+)?)(?:_?nm)?(_\D+)?")
_CENTRES = ("wavelength", "wave_nm", "radiation_wavelength", "central_wavelength")
_SURFACE = "rhos"  # ACOLITE writes it beside rhot, which is at the top of the atmosphere.
_FEWEST = 3


def band_variables(
    path: Path, variables: Sequence[Variable], name: str | None
) -> list[tuple[Variable, float | None]]:
    """Return the bands and layers of clouds, each with any wavelength; none if there are few."""
    images = [v for v in variables if len(v.shape) == 2 and min(v.shape) > 1]
    images = [v for v in images if v.dtype.kind in "uif"]
    named = [v for v in images if band_key(v.short_name, whole=True)]
    named = [v for v in named if "reflectance/" in v.name] or named  # Not each band's own flags.
    if _FEWEST <= len(named) < 99 and (not name or "," in name):
        others = [v for v in images if is_other_layer(v.short_name)]
        return [(variable, _centre(variable)) for variable in (*named, *others)]
    families = defaultdict(list)
    for variable in images:
        if match := _NUMBERED.fullmatch(variable.name):
            family = (match[1] + (match[3] or "")).lstrip("_")
            families[family, variable.shape].append((variable, float(match[2])))
    found = {key: own for (key, _), own in families.items() if len(own) >= _FEWEST}
    short = {key.rpartition("/")[2].lower(): key for key in found}
    chosen = [short.get((name or _SURFACE).rpartition("/")[2].lower())]
    if not (chosen[0] or name):
        chosen = list(found)
    if len(chosen) > 1:
        raise HsuError(f"{path} has the bands of {', '.join(short)}. Choose one with --variable.")
    if not (chosen and chosen[0] is not None):
        return []
    members, numbers = zip(*found[chosen[0]], strict=True)
    stated = [_centre(member) for member in members]
    centres = stated if all(stated) else numbers if min(numbers) >= 200 else [None] * len(members)
    return list(zip(members, centres, strict=True))


def are_dated_bands(cubes: Sequence[Variable]) -> bool:
    """Say whether 3-D variables are named as bands, so that their third axis is something else."""
    return sum(bool(band_key(cube.short_name, whole=True)) for cube in cubes) >= _FEWEST


def _centre(variable: Variable) -> float | None:
    values = (np.ravel(variable.attributes.get(key, ())) for key in _CENTRES)
    return next((float(v[0]) for v in values if v.size == 1 and v.dtype.kind in "uif"), None)
