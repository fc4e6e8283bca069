"""The memory budget, and whether a cube is solved whole or in tiles.

The estimates are upper bounds on peak resident memory, checked by benchmarks/scale.py. They depend
on nothing that is measured at run time, so that a budget always gives the same plan.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from hsu_cli.errors import HsuError
from hsu_cli.io.cube import CubeSource, survey_cube, viewed
from hsu_cli.io.raster import Raster
from hsu_cli.io.readers import open_raster
from hsu_cli.settings import InputOptions, Settings

MIB = 2**20
SAMPLE_BYTES = 32 * MIB
OVERLAP = 8
_PROGRAM = 140 * MIB  # Python, and the libraries that reading and solving may load.
_REPORT = 150 * MIB  # Drawing, which comes after the solver has freed its arrays.
_TILE_SIDES = (320, 256, 192, 128, 96, 64, 48, 32)
# Past this many pixels, tiles are also faster: the low-rank projection outgrows the image.
_MOST_WHOLE_PIXELS = 2**20


def default_budget(processes: int = 1) -> int:
    """Return three quarters of the available memory, within any container's or job's limit."""
    import psutil

    available = psutil.virtual_memory().available
    groups = [Path("/sys/fs/cgroup"), Path("/sys/fs/cgroup/memory")]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            own = Path(line.rpartition(":")[2].lstrip("/"))
            groups += [root / part for root in groups[:2] for part in (own, *own.parents)]
    for limit in (g / name for g in groups for name in ("memory.max", "memory.limit_in_bytes")):
        with suppress(OSError, ValueError):
            available = min(available, int(limit.read_text()))
    return int(0.75 * available / processes)


def require(needed: int, budget: int | None, task: str) -> None:
    """Refuse a budget that is too small, with the figure needed."""
    budget = budget or default_budget()
    if needed > budget:
        raise HsuError(
            f"{task} needs --memory {math.ceil(needed / MIB)}M; the budget is {budget // MIB}M."
        )


def open_within(
    path: Path, options: InputOptions, budget: int | None, need: Callable[[Raster], int]
) -> CubeSource:
    """Open and survey a cube, if the budget covers the `need` of the work on it."""
    raster = open_raster(path, options)
    require(need(viewed(raster, options)), budget, f"Reading {path}")
    return survey_cube(raster, options, path)


def reading_bytes(*rasters: Raster | None) -> int:
    """Return what going through images block by block needs."""
    return _PROGRAM + sum(r.overhead + 5 * r.layout.piece_bytes for r in rasters if r)


def sampling_bytes(raster: Raster) -> int:
    """Return what gathering statistics and a sample, and estimating from them, needs."""
    bands, rows, cols = raster.shape
    sample = min(SAMPLE_BYTES, 4 * bands * rows * cols)
    return reading_bytes(raster) + 3 * sample + _band_matrices(bands)


def whole_bytes(raster: Raster, materials: int, settings: Settings) -> int:
    """Return what solving a cube in memory needs."""
    bands, rows, cols = raster.shape
    each = bands * (raster.dtype.itemsize + settings.algorithm.value_bytes)
    each += _solver_bytes(materials)
    svd = 8 * min(rows, cols) ** 2 * (2 * materials + 6)
    return max(
        reading_bytes(raster), _PROGRAM + 24 * MIB + raster.overhead + rows * cols * each + svd
    ) + _band_matrices(bands)


def tile_side(
    raster: Raster, materials: int, settings: Settings, budget: int | None, report: bool
) -> int | None:
    """Return the side of the tiles to solve a cube in, or None to solve it whole."""
    budget = budget or default_budget()
    bands, rows, cols = raster.shape
    drawing = _PROGRAM + _REPORT + raster.overhead + _band_matrices(bands) // 3 if report else 0
    whole = max(whole_bytes(raster, materials, settings), drawing)
    method = settings.algorithm
    if not method.blockwise:
        require(whole, budget, "This method or preset cannot work in tiles, so it")
        return None
    if whole <= budget and (rows * cols <= _MOST_WHOLE_PIXELS or not method.low_rank):
        return None
    floor = max(sampling_bytes(raster), drawing)
    each = bands * (raster.dtype.itemsize + 8) + _solver_bytes(materials)
    for side in _TILE_SIDES:
        tile = min(side + 2 * OVERLAP, rows) * min(side + 2 * OVERLAP, cols) * each
        needed = max(
            floor, _PROGRAM + raster.overhead + 2 * SAMPLE_BYTES + _band_matrices(bands) + tile
        )
        if needed <= budget:
            return side
    require(min(needed, whole), budget, f"Unmixing {raster.name}")
    return None


def _solver_bytes(materials: int) -> int:
    """Return the solver's working memory for one pixel."""
    return 200 + 110 * materials


def _band_matrices(bands: int) -> int:
    return 9 * 8 * bands**2
