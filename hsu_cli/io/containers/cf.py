"""The CF conventions: what attributes and coordinates say of values and of their grid."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference, Transform
from hsu_cli.base.limits import MAX_BANDS, MAX_SIDE
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.containers.variables import X_DIMENSION, Variable
from hsu_cli.io.geo.georeference import crs_of, gdal

FILLS = ("_FillValue", "missing_value", "Data_Ignore_Value")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def attribute(path: Path, variable: Variable, name: str, sizes: Sequence[int]) -> Array | None:
    """Return an attribute as one of so many numbers, or None if it is absent."""
    if name not in variable.attributes:
        return None
    try:
        values = np.asarray(variable.attributes[name]).astype(float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) not in sizes:
        raise HsuError(f"{path}: the attribute {name} of {variable.name} is not a usable number.")
    return values


def unpacked(path: Path, variable: Variable) -> Array:
    """Return a small variable's values, flat, with its scale and offset applied."""
    gain, offset = _packing(path, variable)
    return np.asarray(_unsigned(variable).values().ravel().astype(float) * gain + offset)


def conventional(path: Path, variable: Variable) -> Variable:
    """Apply `_Unsigned`, and turn values outside the valid range into no-data."""
    variable = _unsigned(variable)
    low, high = _valid_range(path, variable)
    kind, attributes = variable.dtype.kind, dict(variable.attributes)
    marks: list[float]
    if kind in "iu":
        limits = np.iinfo(variable.dtype)
        marks = [end for end in (limits.min, limits.max) if not low <= end <= high]
    else:
        marks = [np.nan] if kind == "f" and (low, high) != (-np.inf, np.inf) else []
    if not marks:
        return variable

    def read(index: tuple[slice, ...]) -> Array:
        values = np.array(variable.read(index))
        values[(values < low) | (values > high)] = marks[0]
        return values

    if kind != "f":
        others = attribute(path, variable, "missing_value", range(1, 8))
        attributes["missing_value"] = np.append(marks[0], [] if others is None else others)
    return replace(variable, read=read, attributes=attributes)


def _packing(path: Path, variable: Variable) -> tuple[float, float]:
    names, sizes = ("scale_factor", "add_offset"), range(1, MAX_BANDS + 1)
    gain, offset = (attribute(path, variable, name, sizes) for name in names)
    return 1.0 if gain is None else float(gain[0]), 0.0 if offset is None else float(offset[0])


def _unsigned(variable: Variable) -> Variable:
    if variable.dtype.kind != "i" or str(variable.attributes.get("_Unsigned")).lower() != "true":
        return variable
    dtype, attributes = np.dtype(variable.dtype.str.replace("i", "u")), dict(variable.attributes)
    for name in (*FILLS, *_LIMITS):
        if np.asarray(attributes.get(name)).dtype.kind == "i":
            attributes[name] = np.asarray(attributes[name]).astype(dtype)
    return replace(
        variable,
        dtype=dtype,
        read=lambda index: variable.read(index).view(dtype),
        attributes=attributes,
    )


def _valid_range(path: Path, variable: Variable) -> tuple[float, float]:
    """The limits are of stored values. Fractional ones on packed integers are of unpacked ones."""
    ends = [-np.inf, np.inf]
    gain, offset = _packing(path, variable)
    packed = variable.dtype.kind in "iu" and gain != 0
    for name, places in zip(_LIMITS, ([0, 1], [0], [1]), strict=True):
        if np.asarray(variable.attributes.get(name)).dtype.kind not in "iuf":
            continue
        values = np.asarray(attribute(path, variable, name, [len(places)]))
        if np.asarray(variable.attributes[name]).dtype.kind == "f" and packed:
            values = np.round((values - offset) / gain)
        for place, value in zip(places, values, strict=True):
            ends[place] = float(value)
    return (ends[0], ends[1]) if ends[0] < ends[1] else (-np.inf, np.inf)


SWATH = "The pixels have latitudes and longitudes but lie on no grid, so the maps have none."
_WKT = ("crs_wkt", "spatial_ref", "esri_pe_string")
_PLACES = re.compile(r"(nav_)?(lat|lon)(g?itude)?")


def grid_of(
    path: Path,
    cube: Variable,
    axes: Sequence[int],
    variables: Sequence[Variable],
    notes: list[Note],
) -> Georeference | None:
    """Return the grid of these two axes of a variable, rows first, as they are stored."""
    mapping = _mapping(cube, variables)
    y, x = (_coordinate(cube, axis, variables) for axis in axes)
    angular = x and ("degree" in str(x.attributes.get("units")) or _PLACES.fullmatch(x.short_name))
    degrees = bool(angular and y and not mapping)
    stated = _stated_transform(mapping)
    if not (mapping or degrees or (x and X_DIMENSION.fullmatch(x.short_name) and _is_length(x))):
        if any(_PLACES.fullmatch(v.short_name) and len(v.shape) == 2 for v in variables):
            notes.append(warning("georeference", SWATH))
        return None
    crs = _crs(path, cube, mapping) if mapping else crs_of("EPSG:4326") if degrees else None
    transform = stated
    if x and y:
        spans = _span(path, x, crs), _span(path, y, crs)
        transform = None
        if spans[0] and spans[1]:
            (west, wide), (north, tall) = spans[0], spans[1]
            transform = wide, 0.0, west, 0.0, tall, north
            # Coordinates may be rounded, and a GeoTransform may be left over from before a crop.
            if stated and np.allclose(stated, transform, rtol=1e-7, atol=0.01 * abs(wide)):
                transform = stated
    if transform is None:
        cause = "are not evenly spaced" if x and y else "are missing"
        notes.append(
            warning(
                "georeference", f"The coordinates of {cube.name} {cause}, so the maps have no grid."
            )
        )
        return None
    if not crs:
        notes.append(
            warning(
                "georeference",
                f"{cube.name} has no CRS that GDAL knows; the maps keep only its grid.",
            )
        )
    return Georeference(transform, crs)


def _mapping(cube: Variable, variables: Sequence[Variable]) -> Variable | None:
    """Return the variable that `grid_mapping` names, or else the only one that has a CRS."""
    name = re.split(r"[: ]", str(cube.attributes.get("grid_mapping", "")).strip())[0]
    named = [v for v in variables if v.name.rpartition("/")[2] == name.rpartition("/")[2]]
    others = [v for v in variables if v.attributes.keys() & {*_WKT, "grid_mapping_name"}]
    return _nearest(cube, named) or (others[0] if len(others) == 1 else None)


def _coordinate(cube: Variable, axis: int, variables: Sequence[Variable]) -> Variable | None:
    name, size = cube.dimensions[axis] if cube.dimensions else "", cube.shape[axis]
    alike = [v for v in variables if v.name.rpartition("/")[2] == name and v.shape == (size,)]
    return _nearest(cube, [v for v in alike if v.dtype.kind in "uif" and 1 < size <= MAX_SIDE])


def _nearest(cube: Variable, variables: Sequence[Variable]) -> Variable | None:
    """A name is looked for in the variable's own group first, and then in those above it."""
    above = [v for v in variables if cube.name.startswith(v.name[: v.name.rfind("/") + 1])]
    return max(above or variables, key=lambda v: v.name.count("/"), default=None)


def _is_length(coordinate: Variable) -> bool:
    return str(coordinate.attributes.get("units")).lower().startswith(("m", "km"))


def _span(path: Path, coordinate: Variable, crs: str | None) -> tuple[float, float] | None:
    """Return the outer edge and the step of evenly spaced pixel centres."""
    values = unpacked(path, coordinate)
    step = (values[-1] - values[0]) / (len(values) - 1)
    rounding = 2 * float(np.spacing(np.float32(np.abs(values).max()))) * (coordinate.dtype == "f4")
    misses = np.abs(values - values[0] - step * np.arange(len(values)))
    if not (step and misses.max() <= 0.02 * abs(step) + rounding):
        return None
    in_km = coordinate.attributes.get("units") == "km" and "kilomet" not in str(crs).lower()
    return float(values[0] - step / 2) * 1000**in_km, float(step) * 1000**in_km


def _stated_transform(mapping: Variable | None) -> Transform | None:
    with suppress(ValueError):
        text = mapping.attributes.get("GeoTransform", "") if mapping else ""
        c, a, b, f, d, e = map(float, text.split() if isinstance(text, str) else text)
        return (a, b, c, d, e, f) if np.isfinite([a, b, c, d, e, f]).all() else None
    return None


def _crs(path: Path, cube: Variable, mapping: Variable) -> str | None:
    """Take the WKT, or else have GDAL build the CRS from the mapping's parameters."""
    stated = (crs_of(str(mapping.attributes[key])) for key in _WKT if key in mapping.attributes)
    if crs := next(filter(None, stated), None):
        return crs
    with gdal() as rasterio, suppress(rasterio.errors.RasterioError):
        name = "/" * ("/" in cube.name) + cube.name
        with rasterio.open(f'NETCDF:"{path.resolve()}":{name}', driver="netCDF") as dataset:
            return str(dataset.crs.to_wkt()) if dataset.crs else None
    return None
