"""The statistics of a comparison: means, deviations and paired differences over the trials."""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import Any

from hsu_cli.options.settings import BEST_MATCHED_METRICS, ERROR_METRICS, METRIC_LIMITS
from hsu_cli.report.comparison_table import CONFIDENCE, Row, group_rows

# Scripts may read compare.csv by position, so these keep their places and newer keys go last.
_LEADING_FIGURES = (
    *ERROR_METRICS,
    "sum_to_one_percent",
    "low_rank_percent",
    "rms_residual",
    "iterations",
    "seconds",
)
FIGURES = tuple(dict.fromkeys((*_LEADING_FIGURES, *BEST_MATCHED_METRICS, *METRIC_LIMITS.names)))


def summarise(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """Return a row for each scene, SNR and method, in the order met, from a row for each trial.

    A figure has its mean over the trials that succeeded, and their sample deviation as `_std`.
    `_diff` is its mean difference from `baseline`, the first method, over the `pairs` of trials in
    which both succeeded. `_diff_low` and `_diff_high` bound Student's 95% interval of that mean.
    """
    summary = []
    for scene_rows in group_rows(rows, "scene", "snr"):
        methods = group_rows(scene_rows, "method")
        for trials in methods:
            baseline = [] if trials is methods[0] else methods[0]
            summary.append(_describe_method(trials) | _paired_differences(trials, baseline))
    return summary


def _describe_method(trials: Sequence[Row]) -> dict[str, Any]:
    successful = list(_successful_by_trial(trials).values())
    row = {key: trials[0][key] for key in ("method", "label", "preset", "reconstruction")}
    row["trials"] = len(successful)
    row |= _means_and_deviations(successful, _LEADING_FIGURES)
    row["unconverged"] = sum(trial.get("stopped") == "max-iter" for trial in successful)
    row["error"] = next((trial["error"] for trial in trials if trial["error"] is not None), None)
    row["agreement_degrees"], _ = _mean_and_deviation(_values(successful, "agreement_degrees"))
    row |= _means_and_deviations(successful, FIGURES[len(_LEADING_FIGURES) :])
    row["scene"] = trials[0]["scene"]
    row["snr"] = trials[0]["snr"]
    row["failed_trials"] = len(trials) - len(successful)
    return row


def _means_and_deviations(trials: Sequence[Row], names: Sequence[str]) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name in names:
        row[name], row[f"{name}_std"] = _mean_and_deviation(_values(trials, name))
    return row


def _paired_differences(trials: Sequence[Row], baseline: Sequence[Row]) -> dict[str, Any]:
    """Compare a method with the baseline trial by trial, since both saw the same draw in each."""
    baseline_trials = _successful_by_trial(baseline)
    pairs = [
        (trial, baseline_trials[number])
        for number, trial in _successful_by_trial(trials).items()
        if number in baseline_trials
    ]
    row: dict[str, Any] = {"baseline": baseline[0]["method"] if baseline else None}
    row["pairs"] = len(pairs)
    for name in FIGURES:
        differences = [
            trial[name] - partner[name]
            for trial, partner in pairs
            if trial.get(name) is not None and partner.get(name) is not None
        ]
        row[f"{name}_diff"], _ = _mean_and_deviation(differences)
        row[f"{name}_diff_low"], row[f"{name}_diff_high"] = _interval_of_mean(differences)
    return row


def _successful_by_trial(trials: Sequence[Row]) -> Mapping[int, Row]:
    return {trial["trial"]: trial for trial in trials if trial["error"] is None}


def _values(trials: Sequence[Row], name: str) -> list[float]:
    return [trial[name] for trial in trials if trial.get(name) is not None]


def _mean_and_deviation(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Return the mean and the sample deviation. Equal values give exactly 0, as a lone one does."""
    if not values or not all(map(math.isfinite, values)):
        return None, None
    numbers = list(map(float, values))
    return statistics.mean(numbers), statistics.stdev(numbers) if len(numbers) > 1 else 0.0


def _interval_of_mean(values: Sequence[float]) -> tuple[float, float] | tuple[None, None]:
    """Return Student's interval of the mean, which needs two values or more."""
    from scipy.special import stdtrit

    mean, deviation = _mean_and_deviation(values)
    if mean is None or deviation is None or len(values) == 1:
        return None, None
    quantile = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
    half_width = quantile * deviation / math.sqrt(len(values))
    return mean - half_width, mean + half_width
