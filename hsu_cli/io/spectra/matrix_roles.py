"""Which array of a researcher's file holds the endmembers, and which the abundances.

Names alone do not tell: `A` is the abundances in one paper, and the endmembers in the next. So an
array must also fit the scene, and one with no usual name counts if its values or shape prove it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS, MAX_TABLE_BYTES
from hsu_cli.io.containers.find_cube import find_vector
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.text.titles import WAVELENGTH_VARIABLE

# The names that the field's files use, in lower case.
_QUALIFIER = r"_?(gt|true|truth|ref|est|hat)"
ENDMEMBER_VARIABLE = rf"c|m0|(m|e|endmembers?|spectra|signatures)({_QUALIFIER})?"
ABUNDANCE_VARIABLE = rf"xt|maps|(a|s|abundances?)({_QUALIFIER})?"
_GROUND_TRUTH_VARIABLE = "gt"  # Endmembers in files for unmixing, but labels in those for classes.
_CONCENTRATION_VARIABLE = "c"  # Endmembers in the paper, but concentrations in curve resolution.
_SUM_TOLERANCE = 0.02  # Rounding and a soft constraint leave sums of fractions this near to one.
_MIN_WHOLE_SHARE = 0.9  # Of the pixels with any abundance, this share must sum to one.
_LISTED_ARRAYS = 8  # In a message.


@dataclass(frozen=True)
class SceneSize:
    """What is known of the scene that a file of matrices should fit.

    Attributes:
        grid: The rows and columns.
        band_counts: How many bands it has: in all, and in use.
    """

    grid: tuple[int, int] | None = None
    band_counts: tuple[int, ...] = ()

    def lists_pixels(self, array: Variable) -> bool:
        """Say whether an array has an entry for each pixel: in a matrix, or as images."""
        if self.grid is None:
            return False
        if len(array.shape) == 3:
            return sorted(self.grid) in (sorted(array.shape[:2]), sorted(array.shape[1:]))
        return math.prod(self.grid) == max(array.shape)

    def lists_bands(self, array: Variable) -> bool:
        return not set(self.band_counts).isdisjoint(array.shape)


def numeric_arrays(variables: Sequence[Variable]) -> list[Variable]:
    """Return the matrices and stacks of images among a file's variables."""
    return [
        variable
        for variable in variables
        if variable.dtype.kind in "uif"
        and len(variable.shape) in (2, 3)
        and min(variable.shape) > 1
    ]


def find_abundances(path: Path, arrays: Sequence[Variable], size: SceneSize) -> list[Variable]:
    """Return the arrays that have the best claim to be the abundances."""

    def is_named(array: Variable) -> bool:
        return bool(re.fullmatch(ABUNDANCE_VARIABLE, array.short_name))

    def sums_to_one(array: Variable) -> bool:
        materials = array.shape[material_axis(array, size)]
        if materials > MAX_MATERIALS or 8 * math.prod(array.shape) > MAX_TABLE_BYTES:
            return False
        array.check_written(path)
        values = np.moveaxis(array.values(), material_axis(array, size), 0)
        return whole_of_abundances(values) is not None

    endmembers = [
        matrix
        for matrix in _matrices(arrays)
        if _is_named_endmembers(matrix, size)
        and not (matrix.short_name == _CONCENTRATION_VARIABLE and sums_to_one(matrix))
    ]
    endmember_sides = {side for matrix in endmembers for side in matrix.shape}

    def may_be_abundances(array: Variable) -> bool:
        if any(array is matrix for matrix in endmembers):
            return False
        if endmembers and endmember_sides.isdisjoint(array.shape):
            return False
        if is_named(array):
            is_placed = size.lists_pixels(array) and not size.lists_bands(array)
            return bool(endmembers) or len(array.shape) == 3 or is_placed or sums_to_one(array)
        is_placed = size.grid is None or size.lists_pixels(array)
        has_bands = array.shape[material_axis(array, size)] in size.band_counts
        return is_placed and not has_bands and sums_to_one(array)

    candidates = list(filter(may_be_abundances, arrays))
    return _narrow(candidates, size.lists_pixels, is_named, sums_to_one)


def find_endmembers(
    path: Path, variables: Sequence[Variable], abundances: Sequence[Variable], size: SceneSize
) -> Variable | None:
    """Return the matrix of endmembers, or None if there is none beside the `abundances`."""
    candidates = _matrices(numeric_arrays(variables))
    if abundances:
        counts = {array.shape[material_axis(array, size)] for array in abundances}
        candidates = [
            matrix
            for matrix in candidates
            if not any(matrix is array for array in abundances)
            and not _is_image_data(matrix, size)
            and (_is_named_endmembers(matrix, size) or not counts.isdisjoint(matrix.shape))
        ]
    candidates = _narrow(
        candidates,
        lambda matrix: not _is_image_data(matrix, size),
        lambda matrix: _is_named_endmembers(matrix, size),
        lambda matrix: matrix.short_name == _GROUND_TRUTH_VARIABLE,
        size.lists_bands,
        lambda matrix: find_vector(variables, WAVELENGTH_VARIABLE, matrix.shape) is not None,
    )
    if len(candidates) > 1:
        raise HsuError(
            f"{path} has several matrices that may be the spectra: {list_arrays(candidates)}. "
            "Save the one to use alone, or under the name M, E or endmembers.",
            code="ambiguous-variable",
        )
    if candidates and candidates[0].shape == size.grid and not size.lists_bands(candidates[0]):
        raise HsuError(
            f"{path} has one image, {list_arrays(candidates)}, such as class labels. Give spectra, "
            "or a map of fractions for each material.",
            code="no-spectra",
        )
    return candidates[0] if candidates else None


def material_axis(abundances: Variable, size: SceneSize) -> int:
    """Return the axis of the materials: the first or the last, whichever is not the scene's."""
    shape = abundances.shape

    def leaves_the_pixels(axis: int) -> bool:
        return size.grid is not None and math.prod(shape) == shape[axis] * math.prod(size.grid)

    return min(filter(leaves_the_pixels, (-1, 0)), default=0 if shape[0] < shape[-1] else -1)


def whole_of_abundances(values: Array) -> int | None:
    """Return what the layers (materials, ...) sum to in nearly all pixels: 1, 100 or neither."""
    with np.errstate(all="ignore"):
        totals = values.sum(axis=0, dtype=float)
    totals = totals[np.isfinite(totals) & (totals != 0)]
    for whole in (1, 100) if totals.size else ():
        if np.mean(np.abs(totals / whole - 1) <= _SUM_TOLERANCE) >= _MIN_WHOLE_SHARE:
            return whole
    return None


def list_arrays(arrays: Sequence[Variable]) -> str:
    """Name the first few arrays with their shapes, for a message."""
    items = (f"{array.name} ({'x'.join(map(str, array.shape))})" for array in arrays)
    return ", ".join(list(items)[:_LISTED_ARRAYS]) or "no arrays"


def _matrices(arrays: Sequence[Variable]) -> list[Variable]:
    """Return the matrices that are small enough to be a library."""
    return [
        array
        for array in arrays
        if len(array.shape) == 2 and 8 * math.prod(array.shape) <= MAX_TABLE_BYTES
    ]


def _is_named_endmembers(matrix: Variable, size: SceneSize) -> bool:
    is_named = re.fullmatch(ENDMEMBER_VARIABLE, matrix.short_name)
    return bool(is_named) and not _is_image_data(matrix, size)


def _is_image_data(matrix: Variable, size: SceneSize) -> bool:
    """Say whether a matrix is one image of the scene, or has a row or column for each pixel."""
    if matrix.shape == size.grid:
        return not size.lists_bands(matrix)
    return size.lists_pixels(matrix) and max(matrix.shape) not in size.band_counts


def _narrow(candidates: list[Variable], *tests: Callable[[Variable], bool]) -> list[Variable]:
    """Keep the candidates that pass each test in turn, skipping a test that none passes."""
    for test in tests:
        if len(candidates) > 1:
            candidates = list(filter(test, candidates)) or candidates
    return candidates
