"""The class map against labelled places: the confusion matrix and its accuracies."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.matching import Pairs
from hsu_cli.analysis.evaluate.reference import OFF_THE_MAPS, left_out_warnings
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.geo.pixels import describe_extent, geometries_on_grid, pixels_of_geometry
from hsu_cli.io.geo.places import Places
from hsu_cli.results.stored import StoredResult, read_pixels
from hsu_cli.spectra.classes import classes_from_column


def confusion_counts(
    result: StoredResult, places: Places, column: str, notes: list[Note]
) -> tuple[list[str], Array]:
    """Return the labels, and their pixels counted by dominant material, (labels, materials)."""
    if result.maps is None:
        raise HsuError(f"{result.spectra.source} has no maps to compare with {places.path}.")
    labels = classes_from_column(places.attributes, places.names, column, places.source)
    counts = {label: np.zeros(len(result.spectra.names), int) for label in labels if label}
    places_off_maps = 0
    with gdal_environment():
        for label, shape in zip(
            labels, geometries_on_grid(places, *result.map_placement, notes), strict=True
        ):
            if not label:
                continue
            valid_pixels = 0
            for rows, cols in pixels_of_geometry(shape, result.maps.shape[1:]):
                fractions = read_pixels(result.maps, rows, cols)
                dominant = fractions[:, np.isfinite(fractions[0])].argmax(axis=0)
                counts[label] += np.bincount(dominant, minlength=len(fractions))
                valid_pixels += len(dominant)
            if not valid_pixels:
                places_off_maps += 1
    if not counts:
        raise HsuError(f"--classes: no place in {places.path} has a label in that column.")
    counts = {label: row for label, row in counts.items() if row.any()}
    if not counts:
        span = describe_extent(*result.map_placement)
        raise HsuError(f"Every place of {places.path} lies {OFF_THE_MAPS}. The maps span {span}.")
    notes += left_out_warnings(
        "place", {OFF_THE_MAPS: places_off_maps, "with no label": labels.count("")}
    )
    return list(counts), np.array(list(counts.values()))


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
