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
from hsu_cli.io.geo.places import gives_vector_data
from hsu_cli.options.request import Request
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.runtime.memory import default_budget

MIB = 2**20
SAMPLE_BYTES = 32 * MIB  # The most that the pixels of a sample may take.
_PROGRAM_BYTES = 140 * MIB  # Python, and the libraries that reading and solving may load.
_REPORT_BYTES = 150 * MIB  # Drawing, which comes after the solver has freed its arrays.
_VECTOR_READER_BYTES = 80 * MIB  # The libraries that read vector files.
_NAME_BYTES = 600  # A given spectrum's name and attributes.
_PIECE_COPIES = 5  # A piece, the one before it, and what the survey and the checksum make of it.
_MIXING_BYTES = 8  # A value as a mixing model gives it, and a copy.
_TILE_SIDES = (256, 192, 128, 96, 64, 48, 32)
# Past this many pixels, tiles are also faster: they stay in the cache, and use every core.
_MAX_UNTILED_PIXELS = 2**20
_MATERIALS_BEFORE_COUNTING = 4  # Assumed for the scan. The plan is made again after the count.


@dataclass(frozen=True)
class Plan:
    """How to go through a cube within a budget of memory.

    Attributes:
        budget: The bytes that may be used.
        tile: The rows and columns of a tile, or None if the whole cube is one.
        threads: How many tiles fit at once.
        unpacked: Whether the cube is first copied to a plain file, as its chunks exceed a tile.
    """

    budget: int
    tile: tuple[int, int] | None = None
    threads: int = 1
    unpacked: bool = False

    def readers(self, layout: Layout) -> int:
        """Return how many pieces of a layout may be read at once; 0 if not even one."""
        spare = self.budget - _PROGRAM_BYTES - _sample_bytes(layout)
        return max(spare // _piece_bytes(layout), 0)

    def windows(self, layout: Layout) -> list[Window]:
        """Return the tiles' places."""
        return (layout.random_access if self.unpacked else layout).windows(
            *self.tile or layout.shape[1:]
        )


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
    place_files = (request.samples, *request.options.masks, *request.options.exclusions)
    kept += _VECTOR_READER_BYTES if any(map(gives_vector_data, filter(None, place_files))) else 0
    total_budget = budget
    spectra_bytes = kept + working
    budget -= spectra_bytes
    if request.tile == "whole":
        return Plan(budget)
    method = request.settings.algorithm
    bands, rows, cols = layout.shape
    materials = materials or _MATERIALS_BEFORE_COUNTING
    drawing = (
        _PROGRAM_BYTES + _REPORT_BYTES + layout.overhead + _band_matrix_bytes(bands) // 3 - working
    )
    minimum = max(
        reading_bytes(layout),
        _PROGRAM_BYTES + parsing - spectra_bytes,
        drawing if request.report else 0,
    )
    mixing_bytes = _MIXING_BYTES * len(request.settings.mixing_flags)
    pixel_bytes = bands * (layout.itemsize + method.bytes_per_value + mixing_bytes) + _solver_bytes(
        materials
    )
    svd_bytes = 8 * min(rows, cols) ** 2 * (2 * materials + 6)
    solving = _PROGRAM_BYTES + 24 * MIB + layout.overhead + rows * cols * pixel_bytes + svd_bytes
    untiled_bytes = max(minimum, solving + _band_matrix_bytes(bands))
    if not method.tileable:
        require_memory(
            untiled_bytes + spectra_bytes,
            total_budget,
            "This method or preset cannot work in tiles, so it",
        )
        return Plan(budget)
    prefers_untiled = rows * cols <= _MAX_UNTILED_PIXELS or not method.low_rank
    if request.tile is None and untiled_bytes <= budget and prefers_untiled:
        return Plan(budget)

    pixel_bytes = bands * (layout.itemsize + 8 + mixing_bytes) + _solver_bytes(materials)
    one_tile_bytes = (
        _resident_bytes(layout) + math.prod(request.tile or [_TILE_SIDES[-1]] * 2) * pixel_bytes
    )
    minimum = max(minimum, sampling_bytes(layout), one_tile_bytes)
    minimum = min(minimum, untiled_bytes) if prefers_untiled and not request.tile else minimum
    require_memory(minimum + spectra_bytes, total_budget, f"Unmixing {cube.info.name}")
    return tiles_within(layout, pixel_bytes, budget, request.tile)


def revise_plan(plan: Plan, cube: CubeInput, request: Request, materials: int) -> Plan:
    """Return the plan for a cube that was scanned under another, now that R is known."""
    revised = plan_for(cube, replace(request, memory=plan.budget), materials)
    if plan.tile:
        return revised if revised.tile and (plan.unpacked or not revised.unpacked) else plan
    if revised.tile and not cube.loaded:  # The scan has read it into memory, where it stays.
        layout = cube.info.layout
        room = plan.budget - 4 * math.prod(layout.shape)
        return tiles_within(
            layout.random_access, 12 * layout.shape[0] + _solver_bytes(materials), room
        )
    return revised


def sampling_plan(cube: CubeInput, budget: int | None) -> Plan:
    """Return a plan that only draws a sample."""
    if cube.loaded:
        return Plan(sys.maxsize)
    layout = cube.info.layout
    budget = budget or default_budget()
    require_memory(sampling_bytes(layout), budget, f"Sampling {cube.info.name}")
    return tiles_within(layout, layout.shape[0] * (layout.itemsize + 8), budget)


def summing_plan(maps: Layout, request: Request) -> Plan:
    """Return the plan for going through a result's maps, with no cube."""
    budget = request.memory or default_budget()
    pixel_bytes = _solver_bytes(maps.shape[0])
    needed = _resident_bytes(maps) + _TILE_SIDES[-1] ** 2 * pixel_bytes
    if request.report:
        needed = max(needed, _PROGRAM_BYTES + _REPORT_BYTES)
    require_memory(needed, budget, "Editing the maps")
    return tiles_within(maps, pixel_bytes, budget)


def tiles_within(
    layout: Layout, pixel_bytes: int, budget: int, forced: tuple[int, int] | None = None
) -> Plan:
    """Choose the largest tiles of which two fit, for work that takes `pixel_bytes` a pixel.

    They follow the file's chunks if they can.
    """
    plans = []
    for unpacked, source in ((False, layout), (True, layout.random_access)):
        for tile in [forced] if forced else map(source.tile_shape, _TILE_SIDES):
            splits_chunks = any(
                chunk_side > tile_side
                for chunk_side, tile_side in zip(source.chunk_shape[1:], tile, strict=True)
            )
            if unpacked or not (
                source.streamed or splits_chunks or math.prod(tile) > _MAX_UNTILED_PIXELS
            ):
                tile_bytes = math.prod(tile) * pixel_bytes + source.overhead
                plans.append(
                    Plan(budget, tile, (budget - _resident_bytes(layout)) // tile_bytes, unpacked)
                )
    fitting = [plan for plan in plans if plan.threads > 0]
    smallest = replace(plans[-1], threads=1, unpacked=layout != layout.random_access)
    return min(fitting, key=lambda plan: (plan.unpacked, plan.threads < 2), default=smallest)


def require_memory(needed: int, budget: int | None, task: str) -> None:
    """Refuse a budget that is too small, with the figure needed."""
    budget = budget or default_budget()
    if needed > budget:
        raise HsuError(
            f"{task} needs --memory {math.ceil(needed / MIB)}M; the budget is {budget // MIB}M."
        )


def reading_bytes(*layouts: Layout) -> int:
    """Return what going through images piece by piece needs."""
    return _PROGRAM_BYTES + sum(map(_piece_bytes, layouts))


def sampling_bytes(layout: Layout) -> int:
    """Return what drawing a sample, and fitting a model to it, needs."""
    return reading_bytes(layout) + _sample_bytes(layout) + _band_matrix_bytes(layout.shape[0])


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


def _resident_bytes(layout: Layout) -> int:
    """Return what stays taken while tiles are mapped: the program, the model and the overviews."""
    return _PROGRAM_BYTES + 40 * MIB + _band_matrix_bytes(layout.shape[0])


def _solver_bytes(materials: int) -> int:
    """Return the solver's working memory for one pixel."""
    return 200 + 110 * materials


def _band_matrix_bytes(bands: int) -> int:
    """Return what the (bands, bands) matrices of a fit take: nine, in float64."""
    return 9 * 8 * bands**2
