"""Setting the methods' first trials on one draw side by side."""

from __future__ import annotations

from collections.abc import Mapping
from statistics import fmean

import numpy as np

from hsu_cli.analysis.compare.draws import Draw, align_truth
from hsu_cli.analysis.compare.outputs import MethodColumn, SceneFigures
from hsu_cli.analysis.compare.trials import Trial
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.numerics.metrics import (
    best_matching,
    least_mean_cost,
    spectral_angles,
    squared_distances,
)
from hsu_cli.pipeline.result import Result


def agreement_degrees(trials: Mapping[str, Trial]) -> dict[str, float]:
    """Return each method's mean spectral angle to the others' endmembers, if there are others."""
    spectra = {
        name: np.array(trial.endmembers) for name, trial in trials.items() if trial.endmembers
    }
    if len(spectra) < 2:
        return {}
    return {
        name: fmean(
            least_mean_cost(spectral_angles(spectra[name], spectra[other]))
            for other in spectra
            if other != name
        )
        for name in spectra
    }


def scene_figures(
    scene: str, snr: float | None, draw: Draw, answers: Mapping[str, tuple[Trial, Result]]
) -> SceneFigures:
    """Arrange answers, by their labels, in the order of the truth's materials or the first's."""
    info = draw.cube.info
    first_trial, first_result = next(iter(answers.values()))
    names = first_result.names
    reference = None
    if draw.truth:
        _, settled = settle_pixel_order(first_result.stored, draw.truth)
        truth = align_truth(draw.cube, settled)
        names = truth.names
        reference = MethodColumn("reference", truth.endmembers, truth.maps)
    columns = []
    for label, (trial, result) in answers.items():
        endmembers = np.array(trial.endmembers)
        positions, matched = trial.pairs or best_matching(
            squared_distances(np.array(first_trial.endmembers), endmembers)
        )
        spectra = np.full((len(info.bands), len(names)), np.nan)
        maps = np.full((len(names), *info.map_shape), np.nan, np.float32)
        spectra[:, positions] = endmembers[:, matched]
        maps[positions] = result.maps[matched]
        columns.append(MethodColumn(label, spectra, maps))
    curves = {label: trial.curve for label, (trial, _) in answers.items() if trial.curve}
    return SceneFigures(scene, snr, info.bands, names, columns, reference, curves)
