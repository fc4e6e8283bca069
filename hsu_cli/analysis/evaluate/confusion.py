"""The class map against labels: the confusion matrix and its accuracies."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.intervals import accuracy_interval
from hsu_cli.analysis.evaluate.label_rasters import LabelRaster
from hsu_cli.analysis.evaluate.matching import Pairs
from hsu_cli.analysis.evaluate.reference import OFF_THE_MAPS, left_out_warnings, paired_fractions
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.geo.pixels import describe_extent, geometries_on_grid, pixels_of_geometry
from hsu_cli.io.geo.places import Places
from hsu_cli.numerics.metrics import best_matching
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_at_places
from hsu_cli.spectra.classes import classes_from_column, unify_spelling


def count_by_place(
    result: StoredResult, places: Places, column: str, notes: list[Note]
) -> dict[str, Array]:
    """Return each label's pixels, counted by place and dominant material, (places, materials)."""
    assert result.maps
    labels = classes_from_column(places.attributes, places.names, column, places.source)
    counts: dict[str, list[Array]] = {label: [] for label in labels if label}
    place_counts = np.zeros((len(labels), len(result.spectra.names)), int)
    with gdal_environment():
        parts = (
            (index, pixels)
            for index, shape in enumerate(geometries_on_grid(places, *result.map_placement, notes))
            if labels[index]
            for pixels in pixels_of_geometry(shape, result.maps.shape[1:])
        )
        for index, fractions in read_at_places(result.maps, parts):
            dominant = fractions[:, np.isfinite(fractions[0])].argmax(axis=0)
            place_counts[index] += np.bincount(dominant, minlength=len(fractions))
    on_maps = np.flatnonzero(place_counts.any(axis=1)).tolist()
    for index in on_maps:
        counts[labels[index]].append(place_counts[index])
    places_off_maps = sum(map(bool, labels)) - len(on_maps)
    if not counts:
        raise HsuError(f"--classes: no place in {places.path} has a label in that column.")
    if not any(counts.values()):
        span = describe_extent(*result.map_placement)
        raise HsuError(f"Every place of {places.path} lies {OFF_THE_MAPS}. The maps span {span}.")
    notes += left_out_warnings(
        "place", {OFF_THE_MAPS: places_off_maps, "with no label": labels.count("")}
    )
    return {label: np.array(rows) for label, rows in counts.items() if rows}


def count_raster(
    result: StoredResult, truth: LabelRaster, notes: list[Note]
) -> tuple[list[str], Array]:
    """Return a raster's labels, and their pixels by dominant material, (labels, materials).

    Numbers with one name are one class.
    """
    materials = result.spectra.names
    notes += truth.spectra.notes
    counts_by_code: dict[int, Array] = {}
    for (codes,), fractions in paired_fractions(result, truth, notes):
        valid = np.isfinite(codes) & np.isfinite(fractions[0])
        distinct, positions = np.unique(codes[valid], return_inverse=True)
        cells = positions * len(materials) + fractions[:, valid].argmax(axis=0)
        table = np.bincount(cells, minlength=len(distinct) * len(materials))
        for code, row in zip(map(int, distinct), table.reshape(-1, len(materials)), strict=True):
            counts_by_code[code] = counts_by_code.get(code, 0) + row
    if truth.is_zero_in_doubt and 0 in counts_by_code and not _is_zero_a_class(counts_by_code):
        pixels = count_with_noun(int(counts_by_code.pop(0).sum()), "pixel")
        text = (
            f"Took 0 in {truth.name} to mean no label, and left out {pixels}. If it is a class, "
            "declare another value as no data."
        )
        notes.append(warning("left-out", text))
    ordered_codes = sorted(counts_by_code)
    labels = unify_spelling([truth.label(code) for code in ordered_codes])
    counts: dict[str, Array] = {}
    for code, label in zip(ordered_codes, labels, strict=True):
        if label:
            counts[label] = counts.get(label, 0) + counts_by_code[code]
    if not counts:
        raise HsuError(f"{truth.name} has no label where the result has data.", code="no-overlap")
    return list(counts), np.array(list(counts.values()))


def _is_zero_a_class(counts_by_code: dict[int, Array]) -> bool:
    """Say whether most pixels of 0 are mapped as one material, which no other label stands for."""
    zero_row = counts_by_code[0]
    other_rows = np.array([row for code, row in counts_by_code.items() if code])
    taken = best_matching(-other_rows.reshape(-1, len(zero_row)))[1]
    return bool(2 * zero_row.max() > zero_row.sum() and zero_row.argmax() not in taken)


def add_accuracy_intervals(
    figures: dict[str, Any], place_counts: list[Array], pairs: Pairs
) -> None:
    """Add the number of places and the intervals to the figures, from each label's counts."""
    all_places = np.concatenate(place_counts)
    correct = 0
    for material, row, col in zip(figures["materials"], *pairs, strict=True):
        hits = int(place_counts[row][:, col].sum())
        correct += hits
        material |= accuracy_interval("producers_accuracy", hits, place_counts[row].sum(axis=1))
        material |= accuracy_interval("users_accuracy", hits, all_places[:, col])
    figures |= accuracy_interval("overall_accuracy", correct, all_places.sum(axis=1))
    figures["plots"] = len(all_places)


def accuracy_figures(
    labels: list[str], materials: tuple[str, ...], counts: Array, pairs: Pairs
) -> dict[str, Any]:
    """Return the fields of an `Evaluation` that come from the confusion matrix.

    The matrix is reordered so that the matched pairs come first, on its diagonal.
    """
    rows, cols = (
        np.append(matched, np.setdiff1d(np.arange(size), matched))
        for matched, size in zip(pairs, counts.shape, strict=True)
    )
    diagonal = counts[pairs]
    correct = int(diagonal.sum())
    total = int(counts.sum())
    mapped_as = counts.sum(axis=0)
    return {
        "overall_accuracy": correct / total,
        "overall_error": (total - correct) / total,
        "pixels": total,
        "confusion": {
            "truth": [labels[row] for row in rows],
            "result": [materials[col] for col in cols],
            "counts": counts[np.ix_(rows, cols)].tolist(),
        },
        "materials": [
            {
                "truth": labels[row],
                "match": materials[col],
                "producers_accuracy": float(hits / counts[row].sum()),
                "users_accuracy": float(hits / mapped_as[col]) if mapped_as[col] else None,
            }
            for row, col, hits in zip(*pairs, diagonal, strict=True)
        ],
    }
