"""`hsu edit --calibrate`: each material's factor, from mixtures whose fractions are known."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.evaluate import matched_by_name
from hsu_cli.analysis.evaluate.reference import open_truth, paired
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.spectra import folded
from hsu_cli.methods.calibrated import fit_factors, weighted
from hsu_cli.pipeline.jobs.changes import Changes
from hsu_cli.pipeline.jobs.edit import Calibration
from hsu_cli.results.stored import StoredResult
from hsu_cli.runtime.threads import computing

_PRESENT = 0.01
_MOST_PIXELS, _MOST_FOLDS = 5000, 60
_WHOLE = 0.1  # How far known fractions may be from summing to one, by rounding and impurities.


@computing()
def calibration(result: StoredResult, reference: Any, changes: Changes) -> Calibration:
    """Fit the factors of a result's materials as they are after any merges and renames."""
    names = changes.kept
    truth = open_truth(reference, result.scene_shape, [*names, *changes.names], result.row_names)
    source, notes = truth.spectra.source, list(truth.spectra.notes)
    known, found = _pairs(result, truth, notes)
    found = np.array([found[list(parts)].sum(axis=0) for _, parts in changes.parts])
    costs = np.array([np.mean((found - own) ** 2, axis=1) for own in known])
    rows, cols = matched_by_name(truth.spectra.names, names, costs)
    if missing := [name for index, name in enumerate(names) if index not in cols]:
        raise HsuError(f"{source} has no fractions of {', '.join(missing)}. Give every material's.")
    pairs = [(truth.spectra.names[i], names[j]) for i, j in zip(rows, cols, strict=True)]
    if unlike := [f"{one} with {other}" for one, other in pairs if folded(one) != folded(other)]:
        notes.append(Note(f"Matched {', '.join(unlike)}."))
    known = known[rows[np.argsort(cols)]]
    if abs((totals := known.sum(axis=0))[worst := np.abs(totals - 1).argmax()] - 1) > _WHOLE:
        text = f"In {source}, the fractions of {', '.join(names)} add up to {totals[worst]:.2g}"
        raise HsuError(f"{text} in one mixture. They must make up the whole of each.")
    mixed = (known > _PRESENT).sum(axis=0) > 1  # No factor changes a pure sample.
    known, found = known[:, mixed] / totals[mixed], found[:, mixed]
    kinds = np.unique(known.round(3), axis=1, return_inverse=True)[1].ravel()
    count = len(set(kinds))
    _check_enough(known, count, names, source)

    factors, folds, errors = fit_factors(found, known), kinds % _MOST_FOLDS, np.empty(known.shape)
    for out in (folds == fold for fold in np.unique(folds)):
        others = fit_factors(found[:, ~out], known[:, ~out])
        errors[:, out] = weighted(found[:, out], others) - known[:, out]
    before, after = (float(np.sqrt(np.mean(own**2))) for own in (found - known, errors))
    error = f"The leave-one-out error (RMSE) is {after:.2g}, against {before:.2g} before"
    text = f"Calibrated on {counted(count, 'mixture')}. {error}."
    useless = f"{text} So factors do not explain the difference."
    notes.append(Note(text) if after <= before else warning("calibration", useless))
    record = {
        "reference": source,
        "mixtures": count,
        "factors": dict(zip(names, factors, strict=True)),
    }
    record |= {"leave_one_out_rmse": after, "rmse_before": before}
    return Calibration(factors, record, notes, truth.files)


def _pairs(result: StoredResult, truth: StoredResult, notes: list[Note]) -> list[Array]:
    """Return the known fractions and the result's, (materials, N) each, thinned if N is large."""
    parts, count, step, seen = [], len(truth.spectra.names), 1, 0
    for blocks in paired(result, truth, notes):
        both = np.vstack([block.reshape(len(block), -1) for block in blocks])
        both = both[:, np.isfinite(both).all(axis=0)]
        parts.append(both[:, -seen % step :: step].astype(float))
        seen += both.shape[1]
        while seen > step * _MOST_PIXELS:
            parts, step = [np.hstack(parts)[:, ::2]], 2 * step
    if not seen:
        raise HsuError(f"{truth.spectra.source} has no known fractions where the result has any.")
    return np.split(np.hstack(parts), [count])


def _check_enough(known: Array, count: int, names: list[str], source: str) -> None:
    """One mixture can be left out only if the others still tie all the materials together."""
    from scipy.sparse.csgraph import connected_components

    if count < (least := max(len(names), 3)):
        raise HsuError(
            f"{source} has {counted(count, 'different mixture')}, which is too few: "
            f"{len(names)} materials need at least {least}, besides any pure samples."
        )
    present = (known > _PRESENT).astype(float)
    parts = connected_components(present @ present.T, directed=False)[1]
    if parts.max() > 0:
        alone = ", ".join(np.array(names)[parts != np.bincount(parts).argmax()])
        raise HsuError(f"{source} has too few mixtures: none mixes {alone} with the others.")
