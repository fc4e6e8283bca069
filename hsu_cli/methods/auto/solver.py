"""The steps of `--preset auto` in GradPAPA's loop: an anchor, longer steps, and restarts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.priors import Anchor
from hsu_cli.methods.gradpapa.solver import Steps

_PATIENCE = 4  # Iterations over which the gain is measured, since the objective may rise in one.


@dataclass(frozen=True)
class RestartSchedule:
    """How long a run took and when it restarted its extrapolation, for other runs to follow.

    Both depend on the whole image. A run that follows them, instead of watching its objective,
    gives a pixel the same answer whatever lies far from it.

    Attributes:
        iterations: The number of iterations.
        restarts: The iterations, counted from 1, after which it restarted.
    """

    iterations: int
    restarts: tuple[int, ...]

    @classmethod
    def from_history(cls, history: Sequence[float]) -> RestartSchedule:
        """Read the schedule from the objective after each iteration."""
        iterations = range(1, len(history) + 1)
        return cls(len(history), tuple(i for i in iterations if _objective_rose(history[:i])))


@dataclass(frozen=True)
class LongSteps(Steps):
    """Steps that solve for the endmembers exactly, and go as far as is safe for each pixel.

    Attributes:
        anchor: The penalty that holds the endmembers near their first estimate, if they move.
    """

    anchor: Anchor | None = None

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        anchor_penalty = self.anchor.value(endmembers) if self.anchor else 0
        return super().objective(endmembers, abundances, gram) + anchor_penalty

    def endmember_step(self, endmembers: Array, gram: Array, products: Array) -> Array:
        if self.anchor:
            gram = gram + self.anchor.stiffness
            products = products + self.anchor.endmembers @ self.anchor.stiffness
        return super().endmember_step(endmembers, gram, products)

    def scale_endmember_gradient(self, gradient: Array, gram: Array) -> Array:
        """Return the Newton step."""
        return np.asarray(gradient @ np.linalg.pinv(gram, rcond=1e-7, hermitian=True))

    def abundance_step(self, endmembers: Array, abundances: Array) -> Array:
        """Return the maps after a step by the Lipschitz constant of the centred endmembers.

        A constant added to a pixel's abundances leaves its projection onto the simplex as it is.
        So that part of the gradient is taken out, which leaves a far smaller L_S. Each pixel's
        L_S is then scaled by its weight.
        """
        centred = endmembers - endmembers.mean(axis=1, keepdims=True)
        gradient, lipschitz = self.misfit_gradient(centred, endmembers, abundances)
        weights = self.data.weights
        if weights is None:
            return self.descend(abundances, gradient, lipschitz)
        pixel_lipschitz = lipschitz * np.where(weights > 0, weights, 1).reshape(self.data.shape)
        return self.descend(abundances, gradient, pixel_lipschitz)

    def has_converged(self, history: Sequence[float], endmember_change: float) -> bool:
        """Say whether the best objective has gained under `tol` an iteration of late.

        A run with an anchor is for the endmembers alone, and also ends once they stay put.
        """
        tol = self.schedule.tol
        if self.anchor and len(history) > 1 and endmember_change < tol:
            return True
        if len(history) <= _PATIENCE or not tol:
            return False
        earlier_best = min(history[:-_PATIENCE])
        return earlier_best - min(history[-_PATIENCE:]) < _PATIENCE * tol * earlier_best

    def should_restart(self, history: Sequence[float]) -> bool:
        return _objective_rose(history)


@dataclass(frozen=True, kw_only=True)
class ReplayedSteps(LongSteps):
    """Steps on the maps alone, which stop and restart when the `first_run` did.

    So they need neither the objective nor the moments.
    """

    first_run: RestartSchedule

    def moments(self, abundances: Array) -> tuple[Array, Array]:
        return np.empty((0, 0)), np.empty((0, 0))

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        return math.nan

    def has_converged(self, history: Sequence[float], endmember_change: float) -> bool:
        return self.first_run.iterations <= len(history) < self.schedule.max_iter

    def should_restart(self, history: Sequence[float]) -> bool:
        return len(history) in self.first_run.restarts


def _objective_rose(history: Sequence[float]) -> bool:
    return len(history) > 1 and history[-1] > history[-2]
