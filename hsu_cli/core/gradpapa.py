"""GradPAPA, Algorithm 1 of Ding, Fu and Zhao: the one loop behind both variants and presets.

minimise    1/2 ||Y - C S||^2 + priors(S)
subject to  C >= 0, each column of S on the simplex, each map S_r in a low-rank set
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.core.lowrank import Projector, alternate
from hsu_cli.core.priors import Prior
from hsu_cli.core.subspace import Compressed, cross_product
from hsu_cli.core.types import Array, Progress, Solution, Step, StopReason


@dataclass(frozen=True)
class Model:
    """What is known beyond the data: the low-rank set and the penalties."""

    projector: Projector
    priors: Sequence[Prior] = ()


@dataclass(frozen=True)
class Schedule:
    """How the loop steps and when it stops."""

    max_iter: int
    tol: float
    extrapolate: bool = True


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
    gram, products = _moments(data, abundances)
    history: list[float] = []
    stopped: StopReason = "max-iter"
    gamma, rounds = 1.0, 0
    for iteration in range(1, schedule.max_iter + 1):
        previous, gamma = gamma, (1 + math.sqrt(1 + 4 * gamma**2)) / 2
        momentum = (previous - 1) / gamma if schedule.extrapolate else 0.0

        stepped = _endmember_step(endmembers_ahead, gram, products)
        endmembers, endmembers_ahead = stepped, _extrapolate(stepped, endmembers, momentum)

        maps = _abundance_step(data, endmembers, abundances_ahead, model.priors)
        maps, used = alternate(maps, model.projector)
        stepped, rounds = maps.reshape(abundances.shape), rounds + used
        abundances, abundances_ahead = stepped, _extrapolate(stepped, abundances, momentum)

        gram, products = _moments(data, abundances)
        penalty = sum(prior.value(maps) for prior in model.priors)
        history.append(data.misfit(endmembers, abundances, gram) + penalty)
        if progress:
            progress(Step(iteration, schedule.max_iter, history[-1], endmembers))
        if has_settled(history, schedule.tol):
            stopped = "converged"
            break
    details = {"projection_rounds": rounds / max(len(history), 1)}
    return Solution(endmembers, abundances, tuple(history), stopped, details=details)


def has_settled(history: Sequence[float], tol: float) -> bool:
    """Say whether the objective's last relative change was under `tol`."""
    return len(history) > 1 and abs(history[-1] - history[-2]) < tol * abs(history[-2])


def _moments(data: Compressed, abundances: Array) -> tuple[Array, Array]:
    """Return S W S^T and Y W S^T."""
    weighted = abundances if data.weights is None else abundances * data.weights
    return cross_product(abundances, weighted), data.basis @ cross_product(data.scores, weighted)


def _endmember_step(endmembers: Array, gram: Array, products: Array) -> Array:
    """Return [C - (C S S^T - Y S^T) / sigma_max(S)^2]+."""
    lipschitz = np.linalg.eigvalsh(gram)[-1]
    stepped: Array = np.maximum(endmembers - (endmembers @ gram - products) / lipschitz, 0)
    return stepped


def _abundance_step(
    data: Compressed, endmembers: Array, abundances: Array, priors: Sequence[Prior]
) -> Array:
    """Return the maps of S - (C^T C S - C^T Y + the priors' gradients) / L_S."""
    gram = endmembers.T @ endmembers
    gradient: Array = gram.astype(np.float32) @ abundances
    gradient -= (endmembers.T @ data.basis).astype(np.float32) @ data.scores
    if data.weights is not None:
        gradient *= data.weights
    maps, gradient = abundances.reshape(-1, *data.shape), gradient.reshape(-1, *data.shape)
    for prior in priors:
        prior.add_gradient(maps, gradient)
    lipschitz = float(np.linalg.eigvalsh(gram)[-1]) + sum(prior.curvature for prior in priors)
    gradient *= -1 / max(lipschitz, 1e-12)
    gradient += maps
    return gradient


def _extrapolate(current: Array, previous: Array, momentum: float) -> Array:
    ahead: Array = current - previous
    ahead *= momentum
    ahead += current
    return ahead
