"""Each material's mean fraction and area by zone, with all the dates over the same pixels.

Within a zone, the fractions of pixel p on date d are modelled as f[d, p] = level[p] + departure[d],
by least squares over the values that were seen. A gap takes the model's value. The levels are
eliminated from the normal equations, so one pass over the maps gives all the sums that are needed.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Window, split_by_bytes
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.geo.areas import PixelAreas, pixel_areas
from hsu_cli.io.geo.coverage import Coverage
from hsu_cli.io.geo.zones import Zones
from hsu_cli.results.comparable import SharedGrid
from hsu_cli.runtime.memory import default_budget

_NEGLIGIBLE_PIXELS = 1e-8  # The sums along an outline cancel to about a thousandth of this.
_STRIP_BYTES = 2**22  # Small windows keep the memory low on maps of any size and number.
_BUDGET_SHARE = 0.25  # For the sums of zones. The remainder is left to the strips and the table.
_MAX_THREADS = 4  # Each thread holds a window and the sums of a strip.


@dataclass(frozen=True)
class Cover:
    """What one result holds in each zone.

    Attributes:
        pixels: How many valid pixels each zone has.
        gaps: How many more it has on other dates, which are estimated if it has any valid pixel.
        fractions: The mean over the valid pixels and the gaps, (zones, materials). It is NaN in a
            zone with no valid pixel.
        areas: The square metres of each material there, or None if the grid gives none.
        zone_areas: The square metres of those pixels and gaps, or None likewise.
        is_unlinked: For each zone, whether some date that saw it shares no pixel with this one,
            even by way of other dates. That date's pixels are then not among the gaps.
    """

    pixels: Array
    gaps: Array
    fractions: Array
    areas: Array | None
    zone_areas: Array | None
    is_unlinked: Array


def measure_cover(grid: SharedGrid, zones: Zones | None = None) -> list[Cover]:
    """Return the cover of each result on a grid, in each zone or else in the whole."""
    areas = pixel_areas(grid.placement[0], grid.shape)
    dates = len(grid.results)
    zone_count = len(zones.names) if zones else 1
    zone_shape = 2 if areas else 1, dates, _term_count(grid)
    pixels = np.empty((zone_count, dates))
    totals = np.empty((zone_count, *zone_shape[:2], 1 + len(grid.names)))
    linked_dates = np.ones((zone_count, dates))
    # A zone's sums grow with the square of the dates, so very many zones take several passes.
    budget = int(_BUDGET_SHARE * default_budget())
    for part in split_by_bytes(zone_count, 8 * math.prod(zone_shape), budget):
        sums = np.zeros((part.stop - part.start, *zone_shape))
        sum_strip = partial(_sum_strip, grid, zones.take(part) if zones else None, areas)
        for strip in map_in_threads(sum_strip, grid_strips(grid), _MAX_THREADS):
            for indices, window_sums in strip:
                sums[indices] += window_sums
        sums *= sums[:, :1, :, :1] >= _NEGLIGIBLE_PIXELS
        pixels[part] = sums[:, 0, :, 0]
        if dates == 1:
            totals[part] = sums
            continue
        for batch in split_by_bytes(len(sums), sums[0].nbytes, _STRIP_BYTES):
            links = _link_dates(sums[batch, 0, :, -dates:])
            linked_dates[part][batch] = links.sum(axis=-1)
            totals[part][batch] = _fill_gaps(sums[batch], links[:, None], len(grid.names))
    is_seen = pixels > 0
    compared = totals[:, 0, :, 0]
    fractions = totals[:, 0, :, 1:] / np.where(is_seen, compared, np.nan)[..., None]
    gaps = np.where(is_seen, compared, compared.max(axis=1, keepdims=True)) - pixels
    is_unlinked = is_seen & (linked_dates < is_seen.sum(axis=1, keepdims=True))
    return [
        Cover(
            pixels[:, date],
            gaps[:, date],
            fractions[:, date],
            totals[:, 1, date, 1:] if areas else None,
            totals[:, 1, date, 0] if areas else None,
            is_unlinked[:, date],
        )
        for date in range(dates)
    ]


def grid_strips(grid: SharedGrid) -> list[slice]:
    """Cut a grid into runs of rows, each of which is summed window by window."""
    return list(split_by_bytes(grid.shape[0], 1, _window_shape(grid)[0]))


def _window_shape(grid: SharedGrid) -> tuple[int, int]:
    """Return the rows and columns of a window, which is the smaller the more dates a grid has.

    It follows the first result's tiles, since a tile is decoded whole for any part of it.
    """
    maps = grid.results[0].maps
    assert maps
    dates = len(grid.results)
    planes = len(grid.names) if dates == 1 else 2 * len(grid.names) + dates
    pixels = _STRIP_BYTES // (4 * planes)
    _, tile_rows, tile_cols = maps.layout.chunk_shape
    width = grid.shape[1]
    if tile_cols > 1:
        width = min(max(pixels // (tile_rows * tile_cols), 1) * tile_cols, width)
    height = max(pixels // width, 1)
    if height >= tile_rows:
        return height // tile_rows * tile_rows, width
    return 2 ** int(math.log2(height)), width  # This divides the usual sides of tiles.


def _term_count(grid: SharedGrid) -> int:
    """Return how many terms `_sum_window` sums for each date."""
    dates = len(grid.results)
    materials = len(grid.names)
    return 1 + materials if dates == 1 else 2 + 3 * materials + dates


def _sum_strip(
    grid: SharedGrid, zones: Zones | None, areas: PixelAreas | None, rows: slice
) -> list[tuple[Array, Array]]:
    """Return what `_sum_window` gives for each window of some rows."""
    columns = list(split_by_bytes(grid.shape[1], 1, _window_shape(grid)[1]))
    if not zones:
        return [_sum_window(grid, None, areas, (rows, cols)) for cols in columns]
    height = rows.stop - rows.start
    coverages = Coverage.of_windows(zones.edges(rows), height, columns, len(zones.names))
    return [
        _sum_window(grid, coverage, areas, (rows, cols))
        for coverage, cols in zip(coverages, columns, strict=True)
        if coverage.zones.size
    ]


def _sum_window(
    grid: SharedGrid, coverage: Coverage | None, areas: PixelAreas | None, window: Window
) -> tuple[Array, Array]:
    """Return the indices of the zones that lie in a window, and their sums there.

    The sums are over the pixels that each date saw, as (zones, weightings, dates, terms). The
    weightings are by pixel and, if there are areas, by area. The terms are 1 and the date's
    fractions. With several dates, those of `_shared_terms` follow.
    """
    shape = tuple(span.stop - span.start for span in window)
    dates = len(grid.results)
    ground = areas.read(*window) if areas else None

    def sum_where(valid: Array, terms: Array) -> Array:
        """Return the terms' sums over the valid pixels, (zones, weightings, terms)."""
        weights = [valid] if ground is None else [valid, valid * ground]
        if coverage:
            return coverage.sum_products(weights, terms)
        flat_weights = np.reshape(weights, (len(weights), -1)).astype(float, copy=False)
        return np.asarray(flat_weights @ terms.reshape(len(terms), -1).T)[None]

    seen = np.empty((dates, *shape), bool)
    fraction_sums = np.zeros((len(grid.names), *shape))
    date_sums = []
    for date in range(dates):
        fractions = grid.read_fractions(date, *window)
        seen[date] = np.isfinite(fractions[0])
        if not seen[date].all():
            np.copyto(fractions, 0, where=~seen[date])
        date_sums.append(sum_where(seen[date], np.concatenate([seen[date, None], fractions])))
        if dates > 1:
            fraction_sums += fractions
    if dates > 1:
        terms = _shared_terms(seen, fraction_sums)
        # In a small window many dates are wholly clear or wholly hidden, and so have the same sums.
        masks = {valid.tobytes(): valid for valid in seen}
        by_mask = {key: sum_where(valid, terms) for key, valid in masks.items()}
        date_sums = [
            np.concatenate([sums, by_mask[valid.tobytes()]], axis=-1)
            for sums, valid in zip(date_sums, seen, strict=True)
        ]
    return coverage.zones if coverage else np.zeros(1, int), np.stack(date_sums, axis=2)


def _shared_terms(seen: Array, fraction_sums: Array) -> Array:
    """Return each pixel's mean fractions; then 1, those means and each date's validity, over n.

    Here n is the number of dates that saw the pixel.
    """
    shares = 1 / np.maximum(seen.sum(axis=0), 1)
    means = fraction_sums * shares
    return np.concatenate([means, shares[None], means * shares, seen * shares])


def _link_dates(overlaps: Array) -> Array:
    """Return which dates share pixels, directly or by way of others, as (zones, dates, dates)."""
    dates = overlaps.shape[-1]
    links: Array = (overlaps >= _NEGLIGIBLE_PIXELS / dates) | np.eye(dates, dtype=bool)
    for _ in range(math.ceil(math.log2(dates))):  # Each round doubles the length of the chains.
        steps = links.astype(float)
        links = steps @ steps > 0
    return links


def _fill_gaps(sums: Array, links: Array, materials: int) -> Array:
    """Return each date's size and sums of fractions, over the pixels of all dates linked to it."""
    boundaries = np.cumsum([1, materials, materials, 1, materials])
    seen_size, seen, means, size_shares, mean_shares, overlaps = np.split(sums, boundaries, axis=-1)
    normal_matrix = seen_size * np.eye(links.shape[-1]) - overlaps
    # Only differences of departures are determined. This makes those of linked dates sum to zero.
    normal_matrix += links * seen_size.max(axis=-2, keepdims=True)
    departures = np.linalg.pinv(normal_matrix, hermitian=True) @ (seen - means)
    # A pixel is shared equally among the dates that saw it, so the shares count each pixel once.
    size = links @ size_shares
    levels = links @ (mean_shares - size_shares * departures)
    # The residuals of a date sum to zero, so the model's sum over its valid pixels is what it saw.
    in_gaps = levels + size * departures - seen
    # No material can cover less than none of the gaps. The others make up the difference.
    clipped = in_gaps.clip(0)
    wanted = in_gaps.sum(axis=-1, keepdims=True).clip(0)
    clipped *= wanted / clipped.sum(axis=-1, keepdims=True).clip(np.finfo(float).tiny)
    return np.concatenate([size, seen + clipped], axis=-1)
