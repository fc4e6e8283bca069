"""What a cube's attributes and its band coordinate say of each band: name, scale and no-data.

Besides CF's attributes, these are the ones that rioxarray and the Open Data Cube write.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.cf import FILL_ATTRIBUTES, MAX_FILL_VALUES, numeric_attribute
from hsu_cli.io.containers.variables import SHORTEST_WAVELENGTH_NM, Variable

_NAME_ATTRIBUTES = ("long_name", "descriptions", "band_names")
_NODATA_ATTRIBUTES = ("nodata", "nodatavals")
_PLATFORM_NAMES = ("platform", "constellation")


def band_labels(dimension: str, variables: Sequence[Variable], bands: int) -> Array | None:
    """Return the band coordinate, which holds names or numbers; else any list of band names."""
    lists = [variable for variable in variables if variable.shape == (bands,)]
    coordinates = [variable for variable in lists if variable.base_name == dimension]
    name_lists = [
        variable
        for variable in (*coordinates, *lists)
        if variable.dtype.kind == "U"
        and (
            variable.base_name == dimension or variable.short_name.startswith(("band", "variable"))
        )
    ]
    return next((variable.values() for variable in (*name_lists, *coordinates)), None)


def are_band_centres(labels: Array) -> bool:
    """Say whether the numbers of a band coordinate are wavelengths, and do not count the bands."""
    return bool(labels.min() >= SHORTEST_WAVELENGTH_NM or np.any(labels % 1))


def band_names(cube: Variable, labels: Array | None, bands: int) -> tuple[str, ...] | None:
    """Return the names in the band coordinate, or else those that an attribute lists."""
    if labels is not None and labels.dtype.kind == "U":
        return tuple(labels.tolist())
    names = _listed_names(cube)
    positions = _positions_in_list(cube, labels, len(names), bands)
    return None if positions is None else tuple(names[position] for position in positions)


def band_scaling(
    path: Path, cube: Variable, labels: Array | None, bands: int, cf_name: str, list_name: str
) -> Array | None:
    """Return a gain or an offset for each band, from rioxarray's list or else CF's attribute."""
    if list_name not in cube.attributes:
        values = numeric_attribute(path, cube, cf_name, (1, bands))
        return None if values is None else np.broadcast_to(values, bands)
    length = max(np.size(cube.attributes[list_name]), 1)
    values = np.asarray(numeric_attribute(path, cube, list_name, [length]))
    if np.ptp(values) == 0:
        return np.full(bands, values[0])
    positions = _positions_in_list(cube, labels, length, bands)
    if positions is None and bands == 1:  # A mask that was derived from a cube has its attributes.
        return None
    if positions is None:
        raise HsuError(
            f"{path} has {bands} bands, but its attribute '{list_name}' lists {length} values, and "
            "nothing says which are theirs. Correct or remove the attribute.",
            code="band-attribute",
        )
    return values[positions]


def reflectance_scale(path: Path, cube: Variable) -> float | None:
    """Return the divisor that NEON declares, or ENVI by way of rioxarray.

    One below 1 is meant to multiply, as CF's scale_factor does.
    """
    for name in ("Scale_Factor", "reflectance_scale_factor"):
        if (scale := numeric_attribute(path, cube, name, [1])) is not None:
            return float(max(scale[0], 1 / max(scale[0], 1e-30)))
    return None


def nodata_values(path: Path, cube: Variable) -> tuple[float, ...]:
    """Return the stored values that the attributes declare as missing."""
    nodata: list[float] = []
    for name in FILL_ATTRIBUTES:
        fills = numeric_attribute(path, cube, name, range(1, MAX_FILL_VALUES + 1))
        if fills is not None:
            nodata += fills.tolist()
    for name in _NODATA_ATTRIBUTES:
        with suppress(TypeError, ValueError):  # No convention stops these from being prose.
            fills = np.unique(np.asarray(cube.attributes.get(name, ()), float))[:MAX_FILL_VALUES]
            nodata += [fill for fill in fills.tolist() if not (np.isnan(fill) or fill in nodata)]
    return tuple(nodata)


def platform_name(variables: Sequence[Variable]) -> str | None:
    """Return the satellite's name, which stackstac copies from the catalogue into a coordinate."""
    for variable in variables:
        if variable.short_name in _PLATFORM_NAMES and not variable.shape:
            return str(variable.values())
    return None


def _listed_names(cube: Variable) -> list[str]:
    """Return the names in the first attribute that lists several."""
    for attribute in _NAME_ATTRIBUTES:
        names: Any = cube.attributes.get(attribute)
        if isinstance(names, list | tuple | np.ndarray) and np.size(names) > 1:
            return [
                name.decode(errors="replace") if isinstance(name, bytes) else str(name or "")
                for name in np.ravel(names)
            ]
    return []


def _positions_in_list(
    cube: Variable, labels: Array | None, length: int, bands: int
) -> list[int] | None:
    """Return where each band lies in an attribute's list of this length; None if that is unknown.

    xarray leaves attributes as they are when bands are selected or reordered. So the band
    coordinate decides, if it has the bands' original numbers or their listed names.
    """
    if labels is not None:
        names = _listed_names(cube)
        originals: list[Any] = list(range(1, length + 1))
        if labels.dtype.kind == "U" and len(names) == length:
            originals = names
        position_of = {original: position for position, original in enumerate(originals)}
        if len(position_of.keys() & labels.tolist()) == bands:
            return [position_of[label] for label in labels.tolist()]
    return list(range(bands)) if length == bands else None
