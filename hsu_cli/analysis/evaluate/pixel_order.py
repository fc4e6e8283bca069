"""Settling the order of a matrix's pixels by other maps of the same scene.

A square image is as smooth by rows as by columns, so only the other maps can tell which is meant.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hsu_cli.analysis.evaluate.reference import Plots, paired_fractions
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.formats.registry import FORMATS, ContainerFormat
from hsu_cli.io.raster import array_raster
from hsu_cli.io.spectra.matrices import BARE_ARRAY_FORMAT, AssumedPixelOrder
from hsu_cli.numerics.metrics import MapErrors, least_mean_cost
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_maps

_AGREEMENT_MARGIN = 1.5  # How many times smaller the squared error must be to prove an order.
_CONTAINERS = [reader.name for reader in FORMATS if isinstance(reader, ContainerFormat)]


def settle_pixel_order(
    result: StoredResult, truth: StoredResult
) -> tuple[StoredResult, StoredResult]:
    """Return a result and a truth with their pixels in one order, and with notes that say so."""
    if result.maps is None or not (truth.maps or isinstance(truth, Plots)):
        return _without_doubt(result, []), _without_doubt(truth, [])  # No maps are compared.
    is_in_doubt = _is_in_doubt(result) or _is_in_doubt(truth)
    if not (is_in_doubt or _may_be_reordered(result, truth)):
        return result, truth
    if _is_in_doubt(result):
        source = result.name
        pairs = [(other, truth) for other in other_orders(result)]
    else:
        source = truth.name
        pairs = [(result, other) for other in other_orders(truth)]
    error = _disagreement(result, truth)
    other_errors = [_disagreement(*pair) for pair in pairs]
    least_other_error = min(other_errors, default=math.inf)
    notes = []
    if _AGREEMENT_MARGIN * least_other_error < error:
        result, truth = pairs[int(np.argmin(other_errors))]
        text = "in the other order, by rows or by columns, in which the two sets of maps agree"
        notes.append(Note(f"Took the pixels of {source} {text}."))
    elif is_in_doubt and least_other_error <= _AGREEMENT_MARGIN * error:
        text = (
            f"Nothing shows whether {source} lists its pixels by columns or by rows: the maps "
            "agree about as well either way, so their errors may be wrong. Save them as an array "
            "of rows, columns and materials."
        )
        notes.append(warning("layout", text))
    return _without_doubt(result, []), _without_doubt(truth, notes)


def _is_in_doubt(stored: StoredResult) -> bool:
    return any(isinstance(note, AssumedPixelOrder) for note in stored.spectra.notes)


def _without_doubt(stored: StoredResult, added: list[Note]) -> StoredResult:
    kept = [note for note in stored.spectra.notes if not isinstance(note, AssumedPixelOrder)]
    return replace(stored, spectra=replace(stored.spectra, notes=(*kept, *added)))


def _may_be_reordered(result: StoredResult, truth: StoredResult) -> bool:
    """Say whether either side came from a bare array, which may have been a matrix on its way."""
    if truth.maps is None or 8 * math.prod(truth.maps.shape) > MAX_TABLE_BYTES:
        return False
    return any(
        side.maps.metadata.georeference is None
        and (
            side.maps.format == BARE_ARRAY_FORMAT
            or side.section("input").get("format") in _CONTAINERS
        )
        for side in (result, truth)
        if side.maps
    )


def other_orders(stored: StoredResult) -> list[StoredResult]:
    """Return maps as they are if pixels listed by rows were read by columns, or the reverse."""
    maps = stored.maps
    assert maps
    materials, rows, cols = maps.shape
    if 1 in (rows, cols):
        return []
    values = read_maps(maps)
    reordered = [values.transpose(0, 2, 1).reshape(maps.shape)]
    if rows != cols:
        reordered.append(values.reshape(materials, cols, rows).transpose(0, 2, 1))
    return [
        replace(stored, maps=replace(array_raster(other, maps.name), files=maps.files))
        for other in reordered
    ]


def _disagreement(result: StoredResult, truth: StoredResult) -> float:
    """Return the paper's MSE of the best-matched maps, or infinity if no pixel is in both."""
    errors = MapErrors(len(truth.spectra.names), np.ones(len(result.spectra.names)))
    for known, estimated in paired_fractions(result, truth, []):
        errors.add(known, estimated)
    if not errors.pixels:
        return math.inf
    return least_mean_cost(errors.distances)
