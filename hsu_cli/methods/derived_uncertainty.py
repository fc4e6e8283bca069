"""The uncertainty of sums of materials, from a result's maps and its model, with no pixels.

The errors of merged materials partly cancel, so their deviations alone do not give the sum's.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.model import AutoModel
from hsu_cli.methods.calibrated import CalibratedModel, sum_calibrated_deviations
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.model import Model


def can_derive_uncertainty(model: Model) -> bool:
    """Say whether a model's maps hold all that the uncertainty of any sum of them depends on.

    They lack the pixel itself, and how a material that is already a sum is split.
    """
    return isinstance(model, CalibratedModel) or _default_model(model) is not None


def uncertainty_of_sums(model: Model, sums: Array, layers: Mapping[str, Array]) -> Array:
    """Return the deviations of `sums` (new materials, materials), from layers (bands, N).

    They are NaN unless they can be derived.
    """
    if isinstance(model, CalibratedModel):
        return sum_calibrated_deviations(sums, layers["uncertainty"])
    deviations = np.full((len(sums), layers["abundances"].shape[1]), np.nan, np.float32)
    solver = _default_model(model)
    valid = np.isfinite(layers["abundances"][0])
    if solver is None or not valid.any():
        return deviations
    propagation = solver.error_propagation
    # The solver's amounts are in the order of the classes.
    groups = solver.materials.groups
    amounts = layers["abundances"][groups][:, valid]
    if solver is model:
        residual = layers["residual"][0, valid]
        brightness = layers["brightness"][0, valid]
    else:  # The stored residual is in the cube's units, and not in those of the solver.
        residual = propagation.implied_residual(amounts, layers["uncertainty"][:, valid])
        brightness = np.ones_like(residual)
    deviations[:, valid] = replace(propagation, sums=sums[:, groups])(amounts, residual, brightness)
    return deviations


def _default_model(model: Model) -> AutoModel | None:
    """Return the default's model inside a model, if each of its classes has a map."""
    solver = model.inner if isinstance(model, MixedModel) else model
    return solver if isinstance(solver, AutoModel) and not solver.materials.has_merges else None
