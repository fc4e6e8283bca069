"""Containers that hold a 2-D variable a band, as ACOLITE, SeaDAS and SNAP write them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.io.rasters.variables import Variable

_NUMBERED = re.compile(r"(.*?)[_ ]?(\d{1,6}(?:\.\d+)?)(?:_?nm)?(_\D+)?")
_CENTRES = ("wavelength", "wave_nm", "radiation_wavelength", "central_wavelength")
_SURFACE = "rhos"  # ACOLITE writes it beside rhot, which is at the top of the atmosphere.
_FEWEST = 3


def band_variables(
    path: Path, variables: Sequence[Variable], name: str | None
) -> list[tuple[Variable, float | None]]:
    """Return the bands in order, each with its wavelength if it has one; none if there are few."""
    families = defaultdict(list)
    for variable in variables:
        match = _NUMBERED.fullmatch(variable.name)
        image = len(variable.shape) == 2 and min(variable.shape) > 1
        if match and image and variable.dtype.kind in "uif":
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
    order = np.argsort([centre or number for centre, number in zip(centres, numbers, strict=True)])
    return [(members[index], centres[index]) for index in order]


def _centre(variable: Variable) -> float | None:
    values = (np.ravel(variable.attributes.get(key, ())) for key in _CENTRES)
    return next((float(v[0]) for v in values if v.size == 1 and v.dtype.kind in "uif"), None)
