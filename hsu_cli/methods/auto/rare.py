"""Rare materials, which take the place of near copies among the estimated endmembers.

The estimators weigh a spectrum by its area, so they sooner split a common material than spend an
endmember on a few pixels. Only a near copy is given up, or an endmember that the noise floor shows
to be one too many. Otherwise a material that mixtures of the others come close to is often true.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import squared_distances_to_cone
from hsu_cli.methods.patches import MisfitLimits, UnexplainedPixels, nearest_in_cone
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.subspace import squared_lengths, unit_columns

_NEAR_COPY_DEGREES = 2.5  # Two endmembers that are closer are variants of one material.
_MIN_GAIN = 4.0  # A patch must lie this many times as far from the mixtures as the copy that goes.


@dataclass(frozen=True)
class RareMaterial:
    """The spectrum of a patch, which takes the place of a near copy.

    Attributes:
        replaces: The index of that copy among the endmembers.
        spectrum: The mean of the patch's most unlike block of pixels.
        spread_degrees: The median angle of those pixels from their mean.
    """

    replaces: int
    spectrum: Array
    spread_degrees: float


def find_rare_materials(
    problem: Problem, endmembers: Array, free_brightness: bool, surplus: int
) -> list[RareMaterial]:
    """Exchange near copies for patches, one at a time, until either run out.

    The endmembers (bands, R) are in the cube's units. The known ones, which come first, all stay.
    So many as the `surplus` may go even without a twin.
    """
    endmembers = endmembers.copy()
    estimated = list(range(problem.known_count, problem.materials))
    if not surplus and not _near_copies(endmembers, estimated, free_brightness):
        return []
    nearest = partial(nearest_in_cone, endmembers)  # It sees each exchange.
    limits = MisfitLimits.from_image(problem.pixels, problem.valid, nearest)
    columns = np.flatnonzero(problem.valid)
    materials: list[RareMaterial] = []
    while True:
        copies = _near_copies(endmembers[limits.bands], estimated, free_brightness)
        if len(materials) < surplus:
            copies = estimated
        if not copies:
            break
        # The loss of a near copy leaves explained what was so, and only the others are looked at.
        columns, degrees = limits.unexplained_columns(problem.pixels, columns, nearest)
        rows, cols = np.divmod(columns, problem.valid.shape[1])
        blocks = UnexplainedPixels.from_places(rows, cols, degrees).blocks
        if not len(blocks):
            break
        block = max(blocks, key=lambda block: degrees[block].min())
        heights = {index: _height_degrees(endmembers[limits.bands], index) for index in copies}
        leaving = min(copies, key=heights.__getitem__)
        pixels = problem.pixels[:, columns[block]].astype(float)
        spectrum = pixels.mean(axis=1).clip(0)
        if degrees[block].min() < _MIN_GAIN * heights[leaving] or not spectrum.any():
            break

        spread = np.median(spectral_angles(spectrum[limits.bands, None], pixels[limits.bands]))
        materials.append(RareMaterial(leaving, spectrum, float(spread)))
        endmembers[:, leaving] = spectrum
        estimated.remove(leaving)
    return materials


def _near_copies(endmembers: Array, indices: list[int], free_brightness: bool) -> list[int]:
    """Return those of these endmembers that have a twin: in shape, or in brightness too."""
    points = unit_columns(endmembers) if free_brightness else endmembers
    squares = np.square(points[:, :, None] - points[:, None]).sum(axis=0)
    np.fill_diagonal(squares, np.inf)
    limits = math.radians(_NEAR_COPY_DEGREES) ** 2 * squared_lengths(points)
    return [index for index in indices if squares[index].min() < limits[index]]


def _height_degrees(endmembers: Array, index: int) -> float:
    """Return an endmember's angle from the nearest mixture of the others."""
    others = np.delete(endmembers, index, axis=1)
    square = squared_distances_to_cone(others, unit_columns(endmembers[:, [index]]))[0]
    return math.degrees(math.asin(min(math.sqrt(square), 1)))
