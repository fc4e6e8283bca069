"""The areas of small targets, with their spectra given, on the DLR HySU scene.

    python -m benchmarks.targets

Five materials lie on grass, in squares of five sizes. A target's area is the sum of its material's
fractions over the region of its size. A figure is the absolute error of that area, in percent, as
the mean over the materials.
"""

from __future__ import annotations

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np
import tifffile
from scipy.optimize import nnls

from benchmarks.common import Targets, print_table, require_data
from hsu_cli import read_cube, unmix
from hsu_cli.base.arrays import Array
from tests.support.paths import DATA

SCENE = DATA / "hysu"
PIXEL_SIDE = 0.7  # Metres.
SIDES = (3, 2, 1, 0.5, 0.25)  # Metres, of the squares in the regions 1 to 5.
MAX_ERRORS = {3: 4, 2: 4, 1: 15}  # Percent, by side.
TARGET_MATERIALS = slice(5)  # The sixth spectrum is the grass.


def area_error(maps: Array, region: Array, side: float) -> float:
    """Return the mean absolute error, in percent, of the areas of the targets in a region."""
    areas = maps[TARGET_MATERIALS, region].sum(axis=1) * PIXEL_SIDE**2
    return float(100 * np.abs(areas / side**2 - 1).mean())


def rows(targets: Targets) -> Iterator[list[Any]]:
    cube = read_cube(SCENE / "hysu.hdr")
    regions = tifffile.imread(SCENE / "target_sizes.tif")
    result = unmix(cube, endmembers=SCENE / "endmembers.csv")
    amounts = np.apply_along_axis(lambda pixel: nnls(result.endmembers, pixel)[0], 0, cube.planes)
    for number, side in enumerate(SIDES, start=1):
        error = area_error(result.maps, regions == number, side)
        verdict = ""
        if limit := MAX_ERRORS.get(side):
            verdict = f"{limit}: {targets.check(f'the targets of {side} m', error <= limit)}"
        yield [side, error, area_error(amounts, regions == number, side), verdict]


if __name__ == "__main__":
    require_data()
    logging.disable()
    verdicts = Targets()
    print_table(["Side, m", "Default", "SciPy's NNLS", "Target"], rows(verdicts))
    verdicts.finish()
