"""Finding the cube, and what describes it, among a container's arrays."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.errors import HsuError
from hsu_cli.io.formats.variables import Variable, find_band_axis
from hsu_cli.io.raster import Metadata, Raster, check_real, check_size, check_whole_read
from hsu_cli.io.wavelengths import to_nanometres
from hsu_cli.limits import MAX_BANDS, MAX_CUBE_BYTES
from hsu_cli.notes import Note
from hsu_cli.settings import InputOptions

WAVELENGTH_NAMES = r"(band_?|cent\w+_)?(wavelengths?|wave(len)?s?|wl|wvl|wavs?|lambda)(_\w+)?"
_ROWS, _COLS = r"n_?rows?|rows|lines|h|height", r"n_?cols?|cols|columns|samples|w|width"
_DOMINANT = 4  # An array this many times larger than any other is the cube, not a preview.


def cube_raster(
    path: Path, kind: str, variables: Sequence[Variable], options: InputOptions, bands: int | None
) -> Raster:
    """Open the cube. `bands` is its number of bands, if the caller knows it; 1 asks for a mask."""
    notes: list[Note] = []
    grid = grid_shape(variables)
    variable = _choose(path, variables, options.variable, grid, bands == 1, notes)
    check_real(path, variable.dtype)
    if not 0 < math.prod(variable.shape) * variable.dtype.itemsize <= MAX_CUBE_BYTES:
        raise HsuError(f"{path} claims dimensions of {variable.shape}: none, or past the limit.")
    whole = math.prod(variable.shape) * variable.dtype.itemsize * (len(variable.shape) == 2)
    check_whole_read(path, max(variable.overhead, whole))
    centres = find_vector(variables, WAVELENGTH_NAMES, variable.shape)
    if bands == 1 and len(variable.shape) == 2:
        variable, axis = Variable.of(variable.name, variable.values()[None]), 0
    elif grid and len(variable.shape) == 2:
        variable, axis = _unfolded(variable, grid, notes), 0
    else:
        count = bands or (centres and math.prod(centres.shape))
        axis = find_band_axis(variable, options.band_axis, count or None, 2, notes)
    shape = variable.oriented_shape(axis)
    check_size(path, shape, variable.dtype)
    metadata = _metadata(path, variable, variables, shape[0], notes)
    return Raster(
        str(path),
        kind,
        shape,
        variable.dtype,
        variable.box_reader(axis),
        (path,),
        metadata,
        tuple(notes),
        None,
        variable.overhead,
        variable.oriented_chunk(axis),
    )


def find_vector(variables: Sequence[Variable], names: str, sizes: Sequence[int]) -> Variable | None:
    """Return the first list of numbers with one of these names and one of these lengths."""
    for variable in variables:
        size = math.prod(variable.shape)
        flat = size == max(variable.shape, default=1) and variable.dtype.kind in "buif"
        if (
            flat
            and size in sizes
            and size <= MAX_BANDS
            and re.fullmatch(names, variable.short_name)
        ):
            return variable
    return None


def grid_shape(variables: Sequence[Variable]) -> tuple[int, int] | None:
    """Return the rows and columns that scalars such as nRow and nCol state."""
    found = [find_vector(variables, names, [1]) for names in (_ROWS, _COLS)]
    sizes = [float(variable.values().item()) for variable in found if variable]
    if len(sizes) < 2 or not all(size >= 1 and size.is_integer() for size in sizes):
        return None
    return int(sizes[0]), int(sizes[1])


def unfold(matrix: Array, grid: tuple[int, int]) -> tuple[Array, str]:
    """View a layers-by-pixels matrix as images, and name the order of its pixels.

    That is column-major, as in MATLAB, unless the other order gives a far smoother image.
    """
    rows, cols = grid
    orders = {
        "column-major": matrix.reshape(-1, cols, rows).transpose(0, 2, 1),
        "row-major": matrix.reshape(-1, rows, cols),
    }

    def roughness(images: Array) -> float:
        with np.errstate(all="ignore"):
            few = np.nan_to_num(images[:: max(len(images) // 4, 1)].astype(np.float32))
            return sum(float(np.abs(np.diff(few, axis=axis)).sum()) for axis in (1, 2))

    smoother = 1.3 * roughness(orders["row-major"]) < roughness(orders["column-major"])
    order = "row-major" if smoother else "column-major"
    return orders[order], order


def _choose(
    path: Path,
    variables: Sequence[Variable],
    name: str | None,
    grid: tuple[int, int] | None,
    mask: bool,
    notes: list[Note],
) -> Variable:
    def usable(variable: Variable) -> bool:
        matrix = len(variable.shape) == 2 and (mask or (grid and math.prod(grid) in variable.shape))
        return variable.dtype.kind in "buifc" and bool(len(variable.shape) == 3 or matrix)

    def listing(some: Sequence[Variable]) -> str:
        return (
            ", ".join(f"{v.name} ({'x'.join(map(str, v.shape))})" for v in some[:8]) or "no arrays"
        )

    found = sorted(filter(usable, variables), key=lambda variable: -math.prod(variable.shape))
    if not found:
        raise HsuError(
            f"{path} has no cube: no 3-D variable, and no matrix of pixels with nRow and nCol. "
            f"It holds {listing(variables)}."
        )
    if name is not None:
        exact = [variable for variable in found if variable.name == name.lstrip("/")]
        chosen = exact or [variable for variable in found if variable.short_name == name.lower()]
        if len(chosen) != 1:
            raise HsuError(
                f"--variable {name} is not one cube in {path}, which has {listing(found)}."
            )
        return chosen[0]
    if len(found) > 1:
        if math.prod(found[0].shape) < _DOMINANT * math.prod(found[1].shape):
            raise HsuError(
                f"{path} has several cubes: {listing(found)}. Choose one with --variable."
            )
        notes.append(Note(f"Read {found[0].name}, by far the largest array (--variable)."))
    return found[0]


def _unfolded(variable: Variable, grid: tuple[int, int], notes: list[Note]) -> Variable:
    matrix = variable.values()
    planes, order = unfold(matrix if matrix.shape[1] == math.prod(grid) else matrix.T, grid)
    notes.append(Note(f"Read {variable.name} as {grid[0]} x {grid[1]} pixels in {order} order."))
    return replace(Variable.of(variable.name, planes), attributes=variable.attributes)


def _metadata(
    path: Path, cube: Variable, variables: Sequence[Variable], bands: int, notes: list[Note]
) -> Metadata:
    def vector(names: str) -> Array | None:
        found = find_vector(variables, names, [bands])
        return found.values().ravel().astype(float) if found else None

    def attribute(name: str, sizes: Sequence[int]) -> Array | None:
        if name not in cube.attributes:
            return None
        try:
            values = np.asarray(cube.attributes[name]).astype(float).ravel()
        except (TypeError, ValueError):
            values = np.empty(0)
        if len(values) not in sizes:
            raise HsuError(f"{path}: the attribute {name} of {cube.name} is not a usable number.")
        return values

    def per_band(name: str) -> Array | None:
        values = attribute(name, (1, bands))
        return None if values is None else np.broadcast_to(values, bands)

    source, centres = find_vector(variables, WAVELENGTH_NAMES, [bands]), vector(WAVELENGTH_NAMES)
    for name in ("wavelength", "wavelengths"):
        if centres is None and np.size(cube.attributes.get(name, ())) == bands:
            centres = attribute(name, [bands])
    unit = (
        str(source.attributes.get("units", source.short_name.rpartition("_")[2]))
        if source
        else None
    )
    wavelengths, fwhm = to_nanometres(centres, vector("fwhm"), unit, notes)
    fills = [
        attribute(name, range(1, 9))
        for name in ("_FillValue", "missing_value", "Data_Ignore_Value")
    ]
    good, divisor = vector("good_wavelengths|good_bands|bbl"), attribute("Scale_Factor", [1])
    return Metadata(
        wavelengths=wavelengths,
        fwhm=fwhm,
        good_bands=None if good is None else good != 0,
        gain=per_band("scale_factor"),
        offset=per_band("add_offset"),
        # NEON's Scale_Factor divides, where the CF convention's scale_factor multiplies.
        reflectance_scale=None if divisor is None else max(divisor[0], 1 / max(divisor[0], 1e-30)),
        nodata=tuple(float(value) for fill in fills if fill is not None for value in fill),
    )
