"""Finding the cube, and what describes it, among a container's arrays."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_CUBE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.band_variables import are_dated_bands, band_variables
from hsu_cli.io.containers.cf import FILLS, attribute, conventional, grid_of, unpacked
from hsu_cli.io.containers.variables import X_DIMENSION, Y_DIMENSION, Variable, find_band_axis
from hsu_cli.io.raster import Metadata, Raster, check_real, check_size, check_whole_read
from hsu_cli.io.stack.stack import Part, band_stack
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE
from hsu_cli.options.settings import InputOptions
from hsu_cli.spectra.wavelengths import to_nanometres, unit_in

WAVELENGTH_NAMES = WAVELENGTH_VARIABLE
_ROWS, _COLS = r"n_?rows?|rows|lines|h|height", r"n_?cols?|cols|columns|samples|w|width"
_WITEC_SIZE = "imagesize"  # Columns and rows, of pixels that are listed row by row.
_DOMINANT = 4  # An array this many times larger than any other is the cube, not a preview.


def cube_raster(
    path: Path, kind: str, variables: Sequence[Variable], options: InputOptions, bands: int | None
) -> Raster:
    """Open the cube. `bands` is its number of bands, if the caller knows it; 1 asks for a mask."""
    notes: list[Note] = []
    grid, variables = grid_shape(variables), [_squeezed(variable) for variable in variables]
    cubes = [v for v in variables if len(v.shape) == 3 and min(v.shape) > 1]
    if not (bands or grid or options.variable) and are_dated_bands(cubes):
        raise HsuError(
            f"{path} has each band at several dates. Save one, or in Python give "
            "hsu.unmix a DataArray of one."
        )
    if not (bands or grid) and (options.variable or not cubes):
        planar = [_squeezed(variable, 2) for variable in variables]
        if members := band_variables(path, planar, options.variable):
            chosen = options.variable if "," in (options.variable or "") else None
            parts = [_part(path, kind, *member, planar) for member in members]
            return band_stack(str(path), parts, replace(options, variable=chosen))
    variable = _choose(path, variables, options.variable, grid, bands == 1, notes)
    _check(path, variable)
    centres = find_vector(variables, WAVELENGTH_NAMES, variable.shape)
    if bands == 1 and len(variable.shape) == 2:
        variable, axis = Variable.of(variable.name, variable.values()[None]), 0
    elif grid and len(variable.shape) == 2:
        by_rows = find_vector(variables, _WITEC_SIZE, [2]) is not None
        variable, axis = _unfolded(variable, grid, by_rows, notes), 0
    else:
        count = bands or (centres and math.prod(centres.shape))
        axis = find_band_axis(variable, options.band_axis, count or None, 2, notes)
    return variable_raster(path, kind, variable, axis, variables, notes)


def variable_raster(
    path: Path,
    kind: str,
    variable: Variable,
    axis: int,
    variables: Sequence[Variable],
    notes: list[Note],
) -> Raster:
    """Open a 3-D variable whose bands lie along `axis`, north up if it is on a grid."""
    _check(path, variable)
    order = [n for n in range(3) if n != axis]
    names = [variable.dimensions[n] if variable.dimensions else "" for n in order]
    if X_DIMENSION.fullmatch(names[0]) and Y_DIMENSION.fullmatch(names[1]):
        where = grid_of(path, variable, order[::-1], variables, notes)
        if where:
            variable, axis = variable.keeping([axis, *order[::-1]]), 0
    else:
        where = grid_of(path, variable, order, variables, notes)
    variable, shape = conventional(path, variable), variable.oriented_shape(axis)
    check_size(path, shape, variable.dtype)
    metadata = replace(
        variable_metadata(path, variable, variables, shape[0], notes), georeference=where
    )
    read, chunk = variable.box_reader(axis), variable.oriented_chunk(axis)
    raster = Raster(str(path), kind, shape, variable.dtype, read, (path,), metadata, tuple(notes))
    raster = replace(raster, overhead=variable.overhead, chunk=chunk)
    return raster.flipped() if where and where.transform[4] > 0 == where.transform[1] else raster


def _check(path: Path, variable: Variable) -> None:
    check_real(path, variable.dtype)
    size = math.prod(variable.shape) * variable.dtype.itemsize
    if not 0 < size <= MAX_CUBE_BYTES:
        raise HsuError(f"{path} claims dimensions of {variable.shape}: none, or past the limit.")
    check_whole_read(path, max(variable.overhead, size * (len(variable.shape) == 2)))
    variable.check_written(path)


def _squeezed(variable: Variable, rank: int = 3) -> Variable:
    """Drop axes of one entry, such as a single time, until `rank` are left."""
    single = [axis for axis, size in enumerate(variable.shape) if size == 1]
    if not 0 < (extra := len(variable.shape) - rank) <= len(single):
        return variable
    return variable.keeping([n for n in range(len(variable.shape)) if n not in single[:extra]])


def _part(
    path: Path, kind: str, band: Variable, centre: float | None, variables: Sequence[Variable]
) -> Part:
    def opened() -> Raster:
        cube = replace(
            band,
            shape=(1, *band.shape),
            read=lambda index: band.read(index[1:])[None],
            dimensions=band.dimensions and ("band", *band.dimensions),
            chunks=(1, *band.chunks[-2:]),
        )
        raster = variable_raster(path, kind, cube, 0, variables, [])
        axis = to_nanometres(np.array([centre]) if centre else None, None, None, [])
        return replace(raster, metadata=replace(raster.metadata, **axis))

    return Part(band.name.rpartition("/")[2], opened)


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
    if both := find_vector(variables, _WITEC_SIZE, [2]):
        sizes = both.values().ravel()[::-1].astype(float).tolist()
    if len(sizes) < 2 or not all(size >= 1 and size.is_integer() for size in sizes):
        return None
    return int(sizes[0]), int(sizes[1])


def unfold(matrix: Array, grid: tuple[int, int], by_rows: bool = False) -> tuple[Array, str]:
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
    order = "row-major" if by_rows or smoother else "column-major"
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


def _unfolded(
    variable: Variable, grid: tuple[int, int], by_rows: bool, notes: list[Note]
) -> Variable:
    matrix = variable.values()
    planes, order = unfold(
        matrix if matrix.shape[1] == math.prod(grid) else matrix.T, grid, by_rows
    )
    notes.append(Note(f"Read {variable.name} as {grid[0]} x {grid[1]} pixels in {order} order."))
    return replace(Variable.of(variable.name, planes), attributes=variable.attributes)


def variable_metadata(
    path: Path, cube: Variable, variables: Sequence[Variable], bands: int, notes: list[Note]
) -> Metadata:
    """Return what a cube's attributes, and the lists beside it, say of its bands and values."""

    def listed(names: str, *attributes: str) -> tuple[Array | None, str | None]:
        """Return a number per band and their unit, from a variable or from the cube's attribute."""
        if found := find_vector(variables, names, [bands]):
            units = (found.attributes.get(key) for key in ("units", "Units"))
            unit = next(filter(None, map(_text, units)), unit_in(found.short_name))
            return unpacked(path, found), unit
        for name in attributes:
            if np.size(cube.attributes.get(name, ())) == bands:
                return attribute(path, cube, name, [bands]), _text(
                    cube.attributes.get(f"{name}_units")
                )
        return None, None

    def per_band(name: str) -> Array | None:
        values = attribute(path, cube, name, (1, bands))
        return None if values is None else np.broadcast_to(values, bands)

    centres, unit = listed(WAVELENGTH_NAMES, "wavelength", "wavelengths")
    if centres is None:  # The coordinate of the bands may be their wavelengths.
        dimension = "|".join(n.lower() for n in cube.dimensions if re.fullmatch("bands?", n))
        centres, unit = listed(dimension or "(?!)")
        centres = centres if centres is not None and centres.min() >= 200 else None
    axis = to_nanometres(centres, listed("fwhm", "fwhm")[0], unit, notes)
    fills = [attribute(path, cube, name, range(1, 9)) for name in FILLS]
    good = listed("good_wavelengths|good_bands|bbl", "good_wavelengths")[0]
    divisor = attribute(path, cube, "Scale_Factor", [1])
    labels = (v for v in variables if v.dtype.kind == "U" and v.shape == (bands,))
    names = next((v for v in labels if re.match("band|variable", v.short_name)), None)
    return Metadata(
        band_names=tuple(names.values().tolist()) if names else None,
        **axis,
        good_bands=None if good is None else good != 0,
        gain=per_band("scale_factor"),
        offset=per_band("add_offset"),
        # NEON's Scale_Factor divides, where the CF convention's scale_factor multiplies.
        reflectance_scale=None if divisor is None else max(divisor[0], 1 / max(divisor[0], 1e-30)),
        nodata=tuple(float(value) for fill in fills if fill is not None for value in fill),
    )


def _text(value: object) -> str | None:
    return value if isinstance(value, str) else None
