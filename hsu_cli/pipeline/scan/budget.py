"""The memory budget, and the tiles that a cube is mapped in.

The estimates are upper bounds on peak resident memory, checked by benchmarks/scale.py. The tiles
depend on neither the cores nor anything measured at run time, so a budget always gives the same
answer.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Layout, Window
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.geo.places import is_vector
from hsu_cli.options.request import Request
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.runtime.memory import default_budget

MIB = 2**20
SAMPLE_BYTES = 32 * MIB
_PROGRAM = 140 * MIB  # Python, and the libraries that reading and solving may load.
_REPORT = 150 * MIB  # Drawing, which comes after the solver has freed its arrays.
_VECTORS = 80 * MIB  # The libraries that read vector files.
_NAME_BYTES = 600  # A given spectrum's name and attributes.
_PIECE_COPIES = 5  # A piece, the one before it, and what the survey and the checksum make of it.
_MIXING_BYTES = 8  # A value as a mixing model gives it, and a copy.
_TILE_SIDES = (256, 192, 128, 96, 64, 48, 32)
# Past this many pixels, tiles are also faster: they stay in the cache, and use every core.
_MOST_WHOLE_PIXELS = 2**20
_MATERIALS_BEFORE_COUNTING = 4


@dataclass(frozen=True)
class Plan:
    """How to go through a cube within a `budget`.

    `tile` is the rows and columns of a tile, or None if the whole cube is one. `threads` is how
    many tiles fit at once. A cube whose chunks are larger than a tile is `unpacked` first.
    """

    budget: int
    tile: tuple[int, int] | None = None
    threads: int = 1
    unpacked: bool = False

    def readers(self, layout: Layout) -> int:
        """Return how many pieces of a layout may be read at once; 0 if not even one."""
        spare = self.budget - _PROGRAM - _sample_bytes(layout)
        return max(spare // _piece_bytes(layout), 0)

    def windows(self, layout: Layout) -> list[Window]:
        """Return the tiles' places."""
        return (layout.plain if self.unpacked else layout).windows(*self.tile or layout.shape[1:])


def plan_for(
    cube: CubeInput,
    request: Request,
    materials: int | None,
    given: GivenSpectra | None = None,
) -> Plan:
    """Hold the cube whole if that fits, and else take tiles. Refuse a budget that is too small.

    A cube that is already in memory has no budget, unless the request gives one. The plan's
    budget is what the `given` spectra leave.
    """
    layout = cube.info.layout
    budget = request.memory or (sys.maxsize if cube.loaded else default_budget())
    given = given or GivenSpectra()
    kept, working, parsing = _spectra_bytes(given, layout.shape[0])
    vectors = (request.samples, *request.options.masks)
    kept += _VECTORS if any(map(is_vector, filter(None, vectors))) else 0
    total, held = budget, kept + working
    budget -= held
    if request.tile == "whole":
        return Plan(budget)
    method, (bands, rows, cols) = request.settings.algorithm, layout.shape
    materials = materials or _MATERIALS_BEFORE_COUNTING
    drawing = _PROGRAM + _REPORT + layout.overhead + _band_matrices(bands) // 3 - working
    least = max(reading_bytes(layout), _PROGRAM + parsing - held, drawing if request.report else 0)
    mixing = _MIXING_BYTES * len(request.settings.mixing_flags)
    each = bands * (layout.itemsize + method.value_bytes + mixing) + _solver_bytes(materials)
    svd = 8 * min(rows, cols) ** 2 * (2 * materials + 6)
    solving = _PROGRAM + 24 * MIB + layout.overhead + rows * cols * each + svd
    whole = max(least, solving + _band_matrices(bands))
    if not method.tileable:
        require(whole + held, total, "This method or preset cannot work in tiles, so it")
        return Plan(budget)
    small = rows * cols <= _MOST_WHOLE_PIXELS or not method.low_rank
    if request.tile is None and whole <= budget and small:
        return Plan(budget)

    each = bands * (layout.itemsize + 8 + mixing) + _solver_bytes(materials)
    smallest = _resting(layout) + math.prod(request.tile or [_TILE_SIDES[-1]] * 2) * each
    least = max(least, sampling_bytes(layout), smallest)
    least = min(least, whole) if small and not request.tile else least
    require(least + held, total, f"Unmixing {cube.info.name}")
    return tiles_within(layout, each, budget, request.tile)


def replanned(plan: Plan, cube: CubeInput, request: Request, materials: int) -> Plan:
    """Return the plan for a cube that was scanned under another, now that R is known."""
    new = plan_for(cube, replace(request, memory=plan.budget), materials)
    if plan.tile:
        return new if new.tile and (plan.unpacked or not new.unpacked) else plan
    if new.tile and not cube.loaded:  # The scan has read it into memory, where it stays.
        layout = cube.info.layout
        room = plan.budget - 4 * math.prod(layout.shape)
        return tiles_within(layout.plain, 12 * layout.shape[0] + _solver_bytes(materials), room)
    return new


def sampling_plan(cube: CubeInput, budget: int | None) -> Plan:
    """Return a plan that only draws a sample."""
    if cube.loaded:
        return Plan(sys.maxsize)
    layout = cube.info.layout
    budget = budget or default_budget()
    require(sampling_bytes(layout), budget, f"Sampling {cube.info.name}")
    return tiles_within(layout, layout.shape[0] * (layout.itemsize + 8), budget)


def tiles_within(
    layout: Layout, pixel_bytes: int, budget: int, forced: tuple[int, int] | None = None
) -> Plan:
    """Choose the largest tiles of which two fit, for work that takes `pixel_bytes` a pixel.

    They follow the file's chunks if they can.
    """
    plans = []
    for unpacked, source in ((False, layout), (True, layout.plain)):
        for tile in [forced] if forced else map(source.tile_shape, _TILE_SIDES):
            splits = any(a > b for a, b in zip(source.chunk_shape[1:], tile, strict=True))
            if unpacked or not (source.streamed or splits or math.prod(tile) > _MOST_WHOLE_PIXELS):
                each = math.prod(tile) * pixel_bytes + source.overhead
                plans.append(Plan(budget, tile, (budget - _resting(layout)) // each, unpacked))
    fitting = [plan for plan in plans if plan.threads > 0]
    last = replace(plans[-1], threads=1, unpacked=layout != layout.plain)
    return min(fitting, key=lambda plan: (plan.unpacked, plan.threads < 2), default=last)


def require(needed: int, budget: int | None, task: str) -> None:
    """Refuse a budget that is too small, with the figure needed."""
    budget = budget or default_budget()
    if needed > budget:
        raise HsuError(
            f"{task} needs --memory {math.ceil(needed / MIB)}M; the budget is {budget // MIB}M."
        )


def reading_bytes(*layouts: Layout) -> int:
    """Return what going through images piece by piece needs."""
    return _PROGRAM + sum(map(_piece_bytes, layouts))


def sampling_bytes(layout: Layout) -> int:
    """Return what drawing a sample, and fitting a model to it, needs."""
    return reading_bytes(layout) + _sample_bytes(layout) + _band_matrices(layout.shape[0])


def _spectra_bytes(given: GivenSpectra, bands: int) -> tuple[int, int, int]:
    """Return what the given spectra take: throughout, more while solving, and while being read."""
    kept = working = parsing = 0
    for spectra in given.spectra:
        resampled = 8 * bands * len(spectra.names)
        kept += spectra.values.nbytes + resampled + _NAME_BYTES * len(spectra.names)
        working += 0 if spectra is given.library else 2 * resampled
        if len(spectra.files) == 1:  # As if it were text, which is the costliest.
            size = min(spectra.files[0].stat().st_size, 4 * spectra.values.nbytes)
            parsing = max(parsing, size + 4 * spectra.values.nbytes)
    return kept, working, parsing


def _piece_bytes(layout: Layout) -> int:
    bands, rows, cols = layout.piece_shape
    # While a window's bands arrive, the survey keeps a value and some flags for each pixel.
    waiting = rows * cols * (layout.itemsize + 4) if bands < layout.shape[0] else 0
    return layout.overhead + _PIECE_COPIES * layout.piece_bytes + waiting


def _sample_bytes(layout: Layout) -> int:
    return 3 * min(SAMPLE_BYTES, 4 * math.prod(layout.shape))


def _resting(layout: Layout) -> int:
    """Return what stays taken while tiles are mapped: the program, the model and the overviews."""
    return _PROGRAM + 40 * MIB + _band_matrices(layout.shape[0])


def _solver_bytes(materials: int) -> int:
    """Return the solver's working memory for one pixel."""
    return 200 + 110 * materials


def _band_matrices(bands: int) -> int:
    return 9 * 8 * bands**2
