"""Spectra in containers."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.containers.find_cube import find_vector, grid_shape, unfold
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.text.text import one_line
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE
from hsu_cli.spectra.wavelengths import to_nanometres

ENDMEMBER_VARIABLE = r"m|e|c|m0|(endmembers?|spectra|signatures)(_?(gt|true))?|[me]_?(gt|true)"
_ABUNDANCES = r"a|s|xt|abundances?(_?(gt|true))?|[as]_?(gt|true)|maps"


def read_matrices(
    path: Path, variables: Sequence[Variable], grid: tuple[int, int] | None, with_maps: bool
) -> tuple[Spectra, Raster | None]:
    numeric = [
        v for v in variables if v.dtype.kind in "uif" and len(v.shape) > 1 and min(v.shape) > 1
    ]
    tables = [v for v in numeric if len(v.shape) == 2 and math.prod(v.shape) * 8 <= MAX_TABLE_BYTES]
    named = [v for v in tables if re.fullmatch(ENDMEMBER_VARIABLE, v.short_name)] or tables
    if len(named) != 1:
        raise HsuError(f"{path} must hold one matrix of endmembers, named M, E or endmembers.")
    named[0].check_written(path)
    values = named[0].values().astype(float)
    centres = find_vector(variables, WAVELENGTH_VARIABLE, values.shape)
    # Most files have more bands than spectra, but a large library has more than any sensor's bands.
    likely = max(values.shape) if max(values.shape) <= MAX_BANDS else min(values.shape)
    if len(values) != (math.prod(centres.shape) if centres else likely):
        values = values.T
    count, notes = values.shape[1], list[Note]()
    axis = to_nanometres(
        centres.values().ravel().astype(float) if centres else None, None, None, notes, path
    )
    texts = [
        v.values().ravel() for v in variables if v.dtype.kind == "U" and math.prod(v.shape) == count
    ]
    names = (
        tuple(one_line(name) or "unnamed" for name in texts[0].tolist())
        if texts
        else default_names(count)
    )
    bands = Bands(np.arange(1, len(values) + 1), **axis)
    spectra = Spectra(values, names, bands, str(path), (path,), tuple(notes))
    for variable in numeric if with_maps else ():
        if (
            re.fullmatch(_ABUNDANCES, variable.short_name)
            and count in variable.shape
            and len(variable.shape) < 4
        ):
            variable.check_written(path)
            maps = _maps(path, variable, count, grid_shape(variables) or grid)
            return spectra, maps and replace(maps, files=(path,))
    return spectra, None


def _maps(
    path: Path, variable: Variable, count: int, grid: tuple[int, int] | None
) -> Raster | None:
    values = variable.values()
    values = values if len(values) == count != values.shape[-1] else np.moveaxis(values, -1, 0)
    if values.ndim == 3:
        return array_raster(values, str(path))
    side = math.isqrt(values.shape[1])
    if grid is None and side**2 != values.shape[1]:
        return None
    grid = grid or (side, side)
    if math.prod(grid) != values.shape[1]:
        raise HsuError(
            f"{path} has abundances of {values.shape[1]:,} pixels, but the scene's shape is "
            f"{grid[0]} x {grid[1]}. Give the truth of the same scene."
        )
    return array_raster(unfold(values, grid)[0], str(path))
