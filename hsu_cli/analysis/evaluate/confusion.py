"""The class map against labelled places: the confusion matrix and its accuracies."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.io.geo.georeference import gdal
from hsu_cli.io.geo.pixels import every_pixel, extent, on_grid
from hsu_cli.io.geo.places import Features
from hsu_cli.results.stored import StoredResult, read_pixels
from hsu_cli.spectra.classes import class_of_each


def confusion_counts(
    result: StoredResult, places: Features, column: str, notes: list[Note]
) -> tuple[list[str], Array]:
    """Return the labels, and how many of each one's pixels each material dominates."""
    if result.maps is None:
        raise HsuError(f"{result.spectra.source} has no maps to compare with {places.path}.")
    labels = class_of_each(places.attributes, places.names, column, places.source)
    counts = {label: np.zeros(len(result.spectra.names), int) for label in labels if label}
    lost = 0
    with gdal():
        for label, shape in zip(labels, on_grid(places, *result.image, notes), strict=True):
            found = 0
            for rows, cols in every_pixel(shape, result.maps.shape[1:]) if label else ():
                values = read_pixels(result.maps, rows, cols)
                dominant = values[:, np.isfinite(values[0])].argmax(axis=0)
                counts[label] += np.bincount(dominant, minlength=len(values))
                found += len(dominant)
            lost += bool(label) and not found
    where = "outside the maps or where they have no data"
    if not counts:
        raise HsuError(f"--classes: no place in {places.path} has a label in that column.")
    if not (counts := {label: own for label, own in counts.items() if own.any()}):
        raise HsuError(f"Every place of {places.path} lies {where}: {extent(*result.image)}.")
    for count, why in ((lost, where), (labels.count(""), "with no label")):
        if count:
            notes.append(warning("left-out", f"Left out {counted(count, 'place')} {why}."))
    return list(counts), np.array(list(counts.values()))


def accuracies(
    labels: list[str], names: tuple[str, ...], counts: Array, pairs: tuple[Array, Array]
) -> dict[str, Any]:
    """Return the figures of an `Evaluation`. Matched pairs come first, on the diagonal."""
    rows, cols = (
        np.append(own, np.setdiff1d(np.arange(size), own))
        for own, size in zip(pairs, counts.shape, strict=True)
    )
    right, total = counts[pairs], int(counts.sum())
    mapped = counts.sum(axis=0)
    return {
        "overall_accuracy": int(right.sum()) / total,
        "overall_error": (total - int(right.sum())) / total,
        "pixels": total,
        "confusion": {
            "truth": [labels[row] for row in rows],
            "result": [names[col] for col in cols],
            "counts": counts[np.ix_(rows, cols)].tolist(),
        },
        "materials": [
            {
                "truth": labels[row],
                "match": names[col],
                "producers_accuracy": float(hits / counts[row].sum()),
                "users_accuracy": float(hits / mapped[col]) if mapped[col] else None,
            }
            for row, col, hits in zip(*pairs, right, strict=True)
        ],
    }
