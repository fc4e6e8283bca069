"""`--max`: limits on the mean figures of a comparison."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from hsu_cli.analysis.compare.experiment import Experiment
from hsu_cli.analysis.evaluate.reference import Plots
from hsu_cli.base.errors import HsuError
from hsu_cli.options.settings import METRIC_LIMITS
from hsu_cli.results.stored import StoredResult


def check_limits(experiment: Experiment, scene: str, truth: StoredResult | None) -> None:
    """Refuse a limit on a figure that a scene's truth cannot give."""
    figures = [name for method in experiment.methods for name in experiment.limits_of(method.name)]
    for figure in (name for name in figures if name in METRIC_LIMITS.names):
        if truth is None:
            missing = "a truth"
        elif "abundance" in figure and not (truth.maps or isinstance(truth, Plots)):
            missing = "a truth with abundances"
        elif figure.startswith(("sad", "mse_endmembers")) and not len(truth.spectra.bands):
            missing = "a truth with spectra"
        else:
            continue
        raise HsuError(
            f"--max {figure} needs {missing}, which the scene {scene!r} lacks.", code="no-figure"
        )


def exceeded_limits(experiment: Experiment, summary: Iterable[Mapping[str, Any]]) -> Iterator[str]:
    """Describe each mean that is above its limit. A method with a failed trial meets no limit."""
    for row in summary:
        limits = experiment.limits_of(row["method"])
        subject = describe_row(experiment, row)
        if limits and row["error"]:
            yield f"{subject} failed, so it does not meet --max."
            continue
        for figure, limit in limits.items():
            if row[figure] is None:
                yield f"{subject} has no {figure}, so it does not meet the limit of {limit:g}."
            elif row[figure] > limit:
                yield f"{figure} of {subject} is {row[figure]:.4g}, above the limit of {limit:g}."


def describe_row(experiment: Experiment, row: Mapping[str, Any]) -> str:
    """Name a row's method, with its scene and noise where the method's name would not tell."""
    scene = f" on {row['scene']}" if len(experiment.scenes) > 1 else ""
    noise = "" if row["snr"] is None else f" at {row['snr']:g} dB"
    return f"{row['method']}{scene}{noise}"
