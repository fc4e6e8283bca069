"""`hsu edit --calibrate`: each material's factor, from mixtures whose fractions are known."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.matching import match_by_name, matching_notes, unmatched_names
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.analysis.evaluate.reference import open_truth, paired_fractions
from hsu_cli.analysis.evaluate.truth_rasters import ScoredMaps
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.methods.calibrated import apply_factors, fit_factors
from hsu_cli.pipeline.jobs.changes import Changes
from hsu_cli.pipeline.jobs.edit import Calibration
from hsu_cli.results.stored import StoredResult
from hsu_cli.runtime.threads import compute_threads

_TRACE_FRACTION = 0.01  # A material with no more than this is not part of a mixture.
_TOTAL_TOLERANCE = 0.1  # How far rounding and impurities may take known fractions' sum from one.
_MIXTURE_DECIMALS = 3  # Samples whose known fractions agree to this many are replicates.
_MIN_MIXTURES = 3  # So that two remain to be fitted when one is left out.
_MAX_SAMPLES = 5000  # Ample for one factor per material, and quick to refit in every fold.
_MAX_FOLDS = 60  # Bounds the refits. Past this, several mixtures are left out at a time.


@compute_threads()
def fit_calibration(result: StoredResult, reference: Any, changes: Changes) -> Calibration:
    """Fit the factors of a result's materials as they are after any merges and renames."""
    names = changes.remaining_names
    scored = replace(ScoredMaps.from_result(result), materials=[*names, *changes.names])
    truth = open_truth(reference, scored)
    result, truth = settle_pixel_order(result, truth)
    source = truth.spectra.source
    notes = list(truth.spectra.notes)
    known, estimated = _calibration_samples(result, truth, notes)
    estimated = np.array(
        [estimated[list(parts)].sum(axis=0) for _, parts in changes.remaining_parts]
    )

    costs = np.array([np.mean((estimated - material) ** 2, axis=1) for material in known])
    rows, cols = match_by_name(truth.spectra.names, names, costs)
    if missing := unmatched_names(names, cols):
        raise HsuError(
            f"{source} has no fractions of {', '.join(missing)}. Give those of every material."
        )
    notes += matching_notes(truth.spectra.names, names, (rows, cols))
    known = known[rows[np.argsort(cols)]]

    totals = known.sum(axis=0)
    worst_total = totals[np.abs(totals - 1).argmax()]
    if abs(worst_total - 1) > _TOTAL_TOLERANCE:
        raise HsuError(
            f"In {source}, the fractions of {', '.join(names)} add up to {worst_total:.2g} in one "
            "mixture. They must make up the whole of every mixture."
        )
    mixed = (known > _TRACE_FRACTION).sum(axis=0) > 1  # No factor changes a pure sample.
    known = known[:, mixed] / totals[mixed]
    estimated = estimated[:, mixed]
    compositions = known.round(_MIXTURE_DECIMALS)
    mixture_of_sample = np.unique(compositions, axis=1, return_inverse=True)[1].ravel()
    mixtures = len(set(mixture_of_sample))
    _require_enough_mixtures(known, mixtures, names, source)

    factors = fit_factors(estimated, known)
    rmse_before = _rms(estimated - known)
    rmse_after = _rms(_held_out_errors(estimated, known, mixture_of_sample % _MAX_FOLDS))
    folds = min(mixtures, _MAX_FOLDS)
    validation = "leave-one-out" if folds == mixtures else f"{folds}-fold cross-validation"
    text = (
        f"Calibrated on {count_with_noun(mixtures, 'mixture')}. The {validation} error (RMSE) is "
        f"{rmse_after:.2g}, against {rmse_before:.2g} before."
    )
    if rmse_after <= rmse_before:
        notes.append(Note(text))
    else:
        notes.append(warning("calibration", f"{text} So factors do not explain the difference."))
    record = {
        "reference": source,
        "mixtures": mixtures,
        "factors": dict(zip(names, factors, strict=True)),
        "folds": folds,
        "cross_validated_rmse": rmse_after,
        "leave_one_out_rmse": rmse_after if folds == mixtures else None,
        "rmse_before": rmse_before,
    }
    return Calibration(factors, record, notes, truth.files)


def _held_out_errors(estimated: Array, known: Array, fold_of_sample: Array) -> Array:
    """Return each sample's errors under the factors that are fitted to the other folds."""
    errors = np.empty(known.shape)
    for fold in np.unique(fold_of_sample):
        held_out = fold_of_sample == fold
        factors = fit_factors(estimated[:, ~held_out], known[:, ~held_out])
        errors[:, held_out] = apply_factors(estimated[:, held_out], factors) - known[:, held_out]
    return errors


def _rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(errors**2)))


def _calibration_samples(
    result: StoredResult, truth: StoredResult, notes: list[Note]
) -> list[Array]:
    """Return the known fractions and the result's, both (materials, samples).

    Every `step`-th valid pixel is kept, and the step doubles whenever that would be too many.
    """
    samples = []
    step = 1
    valid_pixels = 0
    for blocks in paired_fractions(result, truth, notes):
        stacked = np.vstack([block.reshape(len(block), -1) for block in blocks])
        stacked = stacked[:, np.isfinite(stacked).all(axis=0)]
        samples.append(stacked[:, -valid_pixels % step :: step].astype(float))
        valid_pixels += stacked.shape[1]
        while valid_pixels > step * _MAX_SAMPLES:
            samples = [np.hstack(samples)[:, ::2]]
            step *= 2
    if not valid_pixels:
        raise HsuError(f"{truth.spectra.source} has no known fractions where the result has any.")
    return np.split(np.hstack(samples), [len(truth.spectra.names)])


def _require_enough_mixtures(known: Array, mixtures: int, names: list[str], source: str) -> None:
    """Refuse mixtures that are too few to leave one out, or that do not link all the materials."""
    from scipy.sparse.csgraph import connected_components

    needed = max(len(names), _MIN_MIXTURES)
    if mixtures < needed:
        raise HsuError(
            f"{source} has {count_with_noun(mixtures, 'different mixture')}, which is too few: "
            f"{len(names)} materials need at least {needed}, besides any pure samples."
        )
    present = (known > _TRACE_FRACTION).astype(float)
    group_count, groups = connected_components(present @ present.T, directed=False)
    if group_count > 1:
        unlinked = ", ".join(np.array(names)[groups != np.bincount(groups).argmax()])
        raise HsuError(f"{source} has too few mixtures: none mixes {unlinked} with the others.")
