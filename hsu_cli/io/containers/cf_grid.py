"""The CF conventions for a variable's grid: its coordinates and its grid mapping."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from hsu_cli.base.grids import Georeference, Transform
from hsu_cli.base.limits import MAX_SIDE
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.containers.cf import unpacked_values
from hsu_cli.io.containers.grid_attributes import (
    attribute_crs,
    attribute_transform,
    corrected_for_corners,
)
from hsu_cli.io.containers.variables import X_DIMENSION, Variable
from hsu_cli.io.geo.georeference import crs_as_wkt, gdal_environment

SWATH_WARNING = warning(
    "georeference",
    "The pixels have latitudes and longitudes but lie on no grid, so the maps have none.",
)
_WKT_ATTRIBUTES = ("crs_wkt", "spatial_ref", "esri_pe_string")
_LATITUDE_OR_LONGITUDE = re.compile(r"(nav_)?(lat|lon)(g?itude)?")
_SPACING_TOLERANCE = 0.02  # Pixels by which rounded coordinates may miss an even spacing.
_TRANSFORM_TOLERANCE = 0.01  # Pixels by which they may miss the GeoTransform that they came from.
_PIXEL_GRID = (1, 0, 0, 0, 1, 0)  # What GDAL and rioxarray report of an image that has no grid.


def read_grid(
    path: Path,
    cube: Variable,
    axes: Sequence[int],
    variables: Sequence[Variable],
    notes: list[Note],
) -> Georeference | None:
    """Return the georeference of a variable as stored, whose rows and columns are these axes."""
    mapping = _find_grid_mapping(cube, variables)
    y, x = (_find_coordinate(cube, axis, variables) for axis in axes)
    transform = _declared_transform(mapping) or attribute_transform(cube)
    crs = _read_crs(path, cube, mapping) if mapping else None
    if not crs and (mapping or transform or (x and y)):
        crs = attribute_crs(cube, x, variables)
    if not (crs or mapping):
        if x and y and _is_angle(x):
            crs = crs_as_wkt("EPSG:4326")
        elif not (x and X_DIMENSION.fullmatch(x.short_name) and _is_on_map(path, x, y)):
            if any(map(_is_swath_coordinate, variables)):
                notes.append(SWATH_WARNING)
            return None

    if x and y:
        from_centres = _transform_from_coordinates(path, x, y, crs)
        transform = from_centres and _most_exact(
            corrected_for_corners(from_centres, cube, variables), transform
        )
    if transform is None:
        cause = "are not evenly spaced" if x and y else "are missing"
        text = f"The coordinates of {cube.name} {cause}, so the maps have no grid."
        notes.append(warning("georeference", text))
        return None
    if not crs:
        if transform == _PIXEL_GRID:
            return None
        text = f"{cube.name} has no CRS that GDAL knows; the maps keep only its grid."
        notes.append(warning("georeference", text))
    return Georeference(transform, crs)


def _find_grid_mapping(cube: Variable, variables: Sequence[Variable]) -> Variable | None:
    """Return the variable that `grid_mapping` names, or else the only one that has a CRS."""
    name = re.split(r"[: ]", str(cube.attributes.get("grid_mapping", "")).strip())[0]
    name = name.rpartition("/")[2]
    named = [variable for variable in variables if variable.base_name == name]
    crs_attributes = {*_WKT_ATTRIBUTES, "grid_mapping_name"}
    with_crs = [variable for variable in variables if variable.attributes.keys() & crs_attributes]
    return _nearest_in_scope(cube, named) or (with_crs[0] if len(with_crs) == 1 else None)


def _find_coordinate(cube: Variable, axis: int, variables: Sequence[Variable]) -> Variable | None:
    """Return the list of numbers that has the name and the length of one of the cube's axes."""
    name = cube.dimensions[axis] if cube.dimensions else ""
    size = cube.shape[axis]
    if not 1 < size <= MAX_SIDE:
        return None
    candidates = [
        variable
        for variable in variables
        if variable.base_name == name and variable.shape == (size,) and variable.dtype.kind in "uif"
    ]
    return _nearest_in_scope(cube, candidates)


def _nearest_in_scope(cube: Variable, candidates: Sequence[Variable]) -> Variable | None:
    """Prefer a variable in the cube's group, then one in the groups above it, then any other."""
    in_scope = [
        variable
        for variable in candidates
        if cube.name.startswith(variable.name.removesuffix(variable.base_name))
    ]
    return max(in_scope or candidates, key=lambda variable: variable.name.count("/"), default=None)


def _is_angle(coordinate: Variable) -> bool:
    in_degrees = "degree" in str(coordinate.attributes.get("units"))
    return in_degrees or bool(_LATITUDE_OR_LONGITUDE.fullmatch(coordinate.short_name))


def _is_on_map(path: Path, x: Variable, y: Variable | None) -> bool:
    """Say whether coordinates with no CRS are lengths, or run north to south and count no rows."""
    if "units" in x.attributes or y is None:
        return str(x.attributes.get("units")).lower().startswith(("m", "km"))
    northings = unpacked_values(path, y)
    return bool(northings[0] > northings[1] and northings[0] - northings[1] != 1)


def _is_swath_coordinate(variable: Variable) -> bool:
    """Say whether a variable holds a latitude or a longitude for every pixel."""
    return len(variable.shape) == 2 and bool(_LATITUDE_OR_LONGITUDE.fullmatch(variable.short_name))


def _transform_from_coordinates(
    path: Path, x: Variable, y: Variable, crs: str | None
) -> Transform | None:
    """Return the transform of evenly spaced pixel centres; None if they are not evenly spaced."""
    across = _edge_and_step(path, x, crs)
    down = _edge_and_step(path, y, crs)
    if not (across and down):
        return None
    x_edge, x_step = across
    y_edge, y_step = down
    return x_step, 0.0, x_edge, 0.0, y_step, y_edge


def _most_exact(transform: Transform, declared: Transform | None) -> Transform:
    """Return the `declared` transform if it agrees with that of the coordinates, else theirs.

    It is more exact than rounded coordinates, but may be left over from before a crop.
    """
    tolerance = _TRANSFORM_TOLERANCE * abs(transform[0])
    if declared and np.allclose(declared, transform, rtol=1e-7, atol=tolerance):
        return declared
    return transform


def _edge_and_step(path: Path, coordinate: Variable, crs: str | None) -> tuple[float, float] | None:
    """Return the outer edge and the step of evenly spaced pixel centres, in the CRS's unit."""
    centres = unpacked_values(path, coordinate)
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    tolerance = _SPACING_TOLERANCE * abs(step)
    if coordinate.dtype == "f4":
        tolerance += 2 * float(np.spacing(np.float32(np.abs(centres).max())))
    deviations = np.abs(centres - centres[0] - step * np.arange(len(centres)))
    if not (step and deviations.max() <= tolerance):
        return None
    needs_metres = coordinate.attributes.get("units") == "km" and "kilomet" not in str(crs).lower()
    factor = 1000 if needs_metres else 1
    return float(centres[0] - step / 2) * factor, float(step) * factor


def _declared_transform(mapping: Variable | None) -> Transform | None:
    """Return a mapping's `GeoTransform`: six numbers in GDAL's order, often as text."""
    numbers = mapping.attributes.get("GeoTransform", "") if mapping else ""
    try:
        c, a, b, f, d, e = map(float, numbers.split() if isinstance(numbers, str) else numbers)
    except ValueError:
        return None
    return (a, b, c, d, e, f) if np.isfinite([a, b, c, d, e, f]).all() else None


def _read_crs(path: Path, cube: Variable, mapping: Variable) -> str | None:
    """Return the mapping's WKT, or else have GDAL build the CRS from the mapping's parameters."""
    for key in _WKT_ATTRIBUTES:
        if key in mapping.attributes and (crs := crs_as_wkt(str(mapping.attributes[key]))):
            return crs
    subdataset = f"/{cube.name}" if "/" in cube.name else cube.name
    with (
        gdal_environment() as rasterio,
        suppress(rasterio.errors.RasterioError),
        rasterio.open(f'NETCDF:"{path.resolve()}":{subdataset}', driver="netCDF") as dataset,
    ):
        return str(dataset.crs.to_wkt()) if dataset.crs else None
    return None
