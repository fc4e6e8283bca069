"""GradPAPA, Algorithm 1 of Ding, Fu and Zhao: the one loop behind both variants and presets.

minimise    1/2 ||Y - C S||^2 + priors(S) + anchor(C)
subject to  C >= 0, each column of S on the simplex, each map S_r in a low-rank set
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint
from hsu_cli.base.progress import Progress, Step
from hsu_cli.methods.auto.priors import Anchor
from hsu_cli.methods.gradpapa.priors import Prior
from hsu_cli.methods.gradpapa.projections import Projector, alternate
from hsu_cli.methods.problem import Solution, StopReason
from hsu_cli.numerics.subspace import Compressed

_PATIENCE = 4


@dataclass(frozen=True)
class Model:
    """What is known beyond the data. The first `fixed` endmembers do not move."""

    projector: Projector
    priors: Sequence[Prior] = ()
    anchor: Anchor | None = None
    fixed: int = 0


@dataclass(frozen=True)
class Schedule:
    """How the loop steps and when it stops. The defaults are the paper's.

    `long_steps` solves the endmember step exactly, takes the longest safe step for each pixel, and
    restarts the extrapolation when the objective rises.
    """

    max_iter: int
    tol: float
    extrapolate: bool = True
    long_steps: bool = False

    def has_settled(self, history: Sequence[float]) -> bool:
        """Say whether the objective's relative change an iteration is under `tol`.

        The objective is not monotone, so one small change may be an accident. With long steps the
        test is on the best value over several iterations.
        """
        if not self.long_steps:
            return len(history) > 1 and abs(history[-1] - history[-2]) < self.tol * abs(history[-2])
        if len(history) <= _PATIENCE or not self.tol:
            return False
        before = min(history[:-_PATIENCE])
        return before - min(history[-_PATIENCE:]) < _PATIENCE * self.tol * before


def gradpapa(
    data: Compressed,
    start: tuple[Array, Array],
    model: Model,
    schedule: Schedule,
    progress: Progress | None = None,
) -> Solution:
    """Alternate extrapolated projected-gradient steps on the endmembers and the abundances."""
    endmembers, abundances = start
    endmembers_ahead, abundances_ahead = start
    gram, products = data.moments(abundances)
    history: list[float] = []
    stopped: StopReason = "max-iter"
    gamma, rounds = 1.0, 0
    for iteration in range(1, schedule.max_iter + 1):
        checkpoint()
        previous, gamma = gamma, (1 + math.sqrt(1 + 4 * gamma**2)) / 2
        momentum = (previous - 1) / gamma if schedule.extrapolate else 0.0

        stepped = _endmember_step(endmembers_ahead, gram, products, model, schedule)
        endmembers, endmembers_ahead = stepped, _extrapolate(stepped, endmembers, momentum)

        maps = _abundance_step(data, endmembers, abundances_ahead, model, schedule)
        maps, used = alternate(maps, model.projector)
        stepped, rounds = maps.reshape(abundances.shape), rounds + used
        abundances, abundances_ahead = stepped, _extrapolate(stepped, abundances, momentum)

        gram, products = data.moments(abundances)
        penalty = sum(prior.value(maps) for prior in model.priors)
        penalty += model.anchor.value(endmembers) if model.anchor else 0
        history.append(data.misfit(endmembers, abundances, gram) + penalty)
        if progress:
            progress(Step(iteration, schedule.max_iter, history[-1], endmembers))
        if schedule.has_settled(history):
            stopped = "converged"
            break
        if schedule.long_steps and iteration > 1 and history[-1] > history[-2]:
            gamma, endmembers_ahead, abundances_ahead = 1.0, endmembers, abundances
    details = {"projection_rounds": rounds / len(history)}
    return Solution(endmembers, abundances, tuple(history), stopped, details=details)


def _endmember_step(
    endmembers: Array, gram: Array, products: Array, model: Model, schedule: Schedule
) -> Array:
    """Return [C - (C S S^T - Y S^T) / sigma_max(S)^2]+, or the same with the exact Newton step."""
    if model.fixed == len(gram):
        return endmembers
    if model.anchor:
        gram = gram + model.anchor.stiffness
        products = products + model.anchor.endmembers @ model.anchor.stiffness
    free = slice(model.fixed, None)
    gradient, curvature = (endmembers @ gram - products)[:, free], gram[free, free]
    if schedule.long_steps:
        move = gradient @ np.linalg.pinv(curvature, rcond=1e-7, hermitian=True)
    else:
        move = gradient / max(np.linalg.eigvalsh(curvature)[-1], 1e-12)
    stepped = endmembers.copy()
    stepped[:, free] = np.maximum(endmembers[:, free] - move, 0)
    return stepped


def _abundance_step(
    data: Compressed, endmembers: Array, abundances: Array, model: Model, schedule: Schedule
) -> Array:
    """Return the maps of S - (C^T C S - C^T Y + the priors' gradients) / L_S.

    A constant added to a pixel's abundances leaves its projection onto the simplex unchanged. So
    long steps take that part out, and may use the far smaller L_S of the centred endmembers.
    """
    left = (
        endmembers - endmembers.mean(axis=1, keepdims=True) if schedule.long_steps else endmembers
    )
    gradient: Array = (left.T @ endmembers).astype(np.float32) @ abundances
    gradient -= (left.T @ data.basis).astype(np.float32) @ data.scores
    lipschitz: Array | float = max(float(np.linalg.eigvalsh(left.T @ left)[-1]), 1e-12)
    if data.weights is not None:
        gradient *= data.weights
        if schedule.long_steps:
            lipschitz *= np.where(data.weights > 0, data.weights, 1).reshape(data.shape)
    maps, gradient = abundances.reshape(-1, *data.shape), gradient.reshape(-1, *data.shape)
    for prior in model.priors:
        prior.add_gradient(maps, gradient)
    gradient *= -1 / (lipschitz + sum(prior.curvature for prior in model.priors))
    gradient += maps
    return gradient


def _extrapolate(current: Array, previous: Array, momentum: float) -> Array:
    ahead: Array = current - previous
    ahead *= momentum
    ahead += current
    return ahead
