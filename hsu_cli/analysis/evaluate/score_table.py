"""The figures of an evaluation, laid out as the rows of its CSV report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hsu_cli.options.settings import ERROR_METRICS

FRACTION_FIGURES = ("abundance_mae", "abundance_bias", "abundance_r2")


def score_rows(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a row per material and one for all, from the fields of an `Evaluation`."""
    if figures["confusion"]:
        return _confusion_rows(figures)
    rows = [*figures["materials"], {**figures, "truth": "all"}]
    # Scripts may read the columns by position, so a new one goes last.
    titles = (
        *(title for title in rows[0] if title not in FRACTION_FIGURES),
        *ERROR_METRICS,
        "sum_to_one_percent",
        "low_rank_percent",
        *FRACTION_FIGURES,
        "missing_materials",
    )
    return [{title: row.get(title) for title in titles} for row in rows]


def _confusion_rows(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    matrix = figures["confusion"]
    accuracies = {material["truth"]: material for material in figures["materials"]}
    unmatched = {"match": None, "producers_accuracy": 0.0, "users_accuracy": None}
    rows = [
        {"truth": label, **accuracies.get(label, unmatched)}
        | {f"mapped as {name}": count for name, count in zip(matrix["result"], counts, strict=True)}
        for label, counts in zip(matrix["truth"], matrix["counts"], strict=True)
    ]
    return [*rows, {"truth": "all", "overall_accuracy": figures["overall_accuracy"]}]
