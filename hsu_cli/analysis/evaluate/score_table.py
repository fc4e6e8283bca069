"""The figures of an evaluation: which of them are relevant, and their rows in a CSV report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hsu_cli.analysis.evaluate.intervals import interval_keys
from hsu_cli.analysis.evaluate.reference import Plots
from hsu_cli.options.settings import BEST_MATCHED_METRICS, ERROR_METRICS
from hsu_cli.results.stored import StoredResult

FRACTION_FIGURES = ("abundance_mae", "abundance_bias", "abundance_r2")
_ERROR_INTERVALS = (*interval_keys("abundance_rmse"), *interval_keys("abundance_bias"))
_CLASS_INTERVALS = (*interval_keys("producers_accuracy"), *interval_keys("users_accuracy"))


def relevant_figures(
    figures: Mapping[str, Any], result: StoredResult, truth: StoredResult
) -> list[str]:
    """Return the names of the figures that mean something for this result and reference."""
    request = result.section("request")
    has_classes = request.get("classes") or request.get("cover")
    has_maps = not (isinstance(truth, Plots) or result.row_names)
    names = ["sad_degrees", "mse_endmembers", "abundance_rmse", *FRACTION_FIGURES]
    if has_maps:
        names.append("mse_abundances")
    # The other figures judge a factorisation of an image into endmembers and maps.
    if has_maps and len(truth.spectra.bands) and not has_classes:
        names += ["sum_to_one_percent", "low_rank_percent"]
        if len(truth.spectra.names) == len(result.spectra.names):  # The paper permutes them all.
            names += BEST_MATCHED_METRICS
        if not truth.record.get("simulated"):  # A simulation's fractions are by area.
            names.append("abundance_rmse_unit_norm")
    return [name for name in names if figures.get(name) is not None]


def score_rows(figures: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return a row per material and one for all, from the fields of an `Evaluation`."""
    if figures["confusion"]:
        return _confusion_rows(figures)
    rows = [*figures["materials"], {**figures, "truth": "all"}]
    # Scripts may read the columns by position, so a new one goes last.
    titles = (
        *(title for title in rows[0] if title not in FRACTION_FIGURES + _ERROR_INTERVALS),
        *ERROR_METRICS,
        "sum_to_one_percent",
        "low_rank_percent",
        *FRACTION_FIGURES,
        "missing_materials",
        *BEST_MATCHED_METRICS,
        *(("plots", *_ERROR_INTERVALS) if figures["plots"] else ()),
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
    total_titles = ["overall_accuracy"]
    if figures["plots"]:
        total_titles += ["plots", *interval_keys("overall_accuracy")]
    # Scripts may read the columns by position, so the intervals go last.
    titles = [title for title in rows[0] if title not in _CLASS_INTERVALS] + total_titles
    if figures["plots"]:
        titles += _CLASS_INTERVALS
    rows.append({"truth": "all"} | {title: figures[title] for title in total_titles})
    return [{title: row.get(title) for title in titles} for row in rows]
