"""Algorithm 1: extrapolated projected-gradient steps on the endmembers C and the abundances S.

minimise    1/2 ||Y - C S||^2 + sum_r theta_r phi(S_r)            (11a)
subject to  each map S_r in a low-rank set                        (11b)
            each column of S on the simplex, and C >= 0           (11c)
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import raise_if_cancelled
from hsu_cli.base.progress import Progress, Step
from hsu_cli.methods.gradpapa.priors import MapPenalty
from hsu_cli.methods.gradpapa.projections import Projector, project_alternately
from hsu_cli.methods.problem import Convergence, Schedule, StopReason
from hsu_cli.numerics.subspace import CompressedPixels


@dataclass(frozen=True)
class Steps:
    """Problem (11), and the paper's steps on it.

    Attributes:
        data: The pixels Y, as their leading components.
        projector: The low-rank set of (11b).
        priors: The penalties on the maps.
        known_count: How many endmembers, the first ones, are held fixed.
    """

    data: CompressedPixels
    projector: Projector
    priors: Sequence[MapPenalty]
    schedule: Schedule
    known_count: int = 0

    def moments(self, abundances: Array) -> tuple[Array, Array]:
        """Return S S^T and Y S^T, for the objective and the step on the endmembers."""
        return self.data.moments(abundances)

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        """Return (11a), given gram = S S^T."""
        maps = abundances.reshape(-1, *self.data.shape)
        penalty = sum(prior.value(maps) for prior in self.priors)
        return self.data.misfit(endmembers, abundances, gram) + penalty

    def endmember_step(self, endmembers: Array, gram: Array, products: Array) -> Array:
        """Return max(C - alpha G_C, 0) of (24), where G_C = C S S^T - Y S^T as in (13)."""
        if self.known_count == endmembers.shape[1]:
            return endmembers
        unknown = slice(self.known_count, None)
        gradient = (endmembers @ gram - products)[:, unknown]
        move = self.scale_endmember_gradient(gradient, gram[unknown, unknown])
        stepped = endmembers.copy()
        stepped[:, unknown] = np.maximum(endmembers[:, unknown] - move, 0)
        return stepped

    def scale_endmember_gradient(self, gradient: Array, gram: Array) -> Array:
        """Return alpha G_C, with alpha = 1 / L_C and L_C = sigma_max(S)^2."""
        return np.asarray(gradient / max(np.linalg.eigvalsh(gram)[-1], 1e-12))

    def abundance_step(self, endmembers: Array, abundances: Array) -> Array:
        """Return the maps of S - beta G_S, which (25) projects, with beta = 1 / L_S."""
        gradient, lipschitz = self.misfit_gradient(endmembers, endmembers, abundances)
        return self.descend(abundances, gradient, lipschitz)

    def misfit_gradient(
        self, left: Array, endmembers: Array, abundances: Array
    ) -> tuple[Array, float]:
        """Return left^T (C S - Y) and sigma_max(left)^2.

        With C as `left`, these are the misfit's gradient in S and its Lipschitz constant.
        """
        data = self.data
        gradient: Array = (left.T @ endmembers).astype(np.float32) @ abundances
        gradient -= (left.T @ data.basis).astype(np.float32) @ data.scores
        if data.weights is not None:
            gradient *= data.weights
        return gradient, max(float(np.linalg.eigvalsh(left.T @ left)[-1]), 1e-12)

    def descend(self, abundances: Array, gradient: Array, lipschitz: Array | float) -> Array:
        """Return the maps after a step, with the priors added to the misfit's gradient and L_S."""
        maps = abundances.reshape(-1, *self.data.shape)
        gradient = gradient.reshape(maps.shape)
        for prior in self.priors:
            prior.add_gradient(maps, gradient)
        gradient *= -1 / (lipschitz + sum(prior.curvature for prior in self.priors))
        gradient += maps
        return gradient

    def has_converged(self, history: Sequence[float], endmember_change: float) -> bool:
        """Say whether to stop, after a step that changed C by this share of its norm."""
        return self.schedule.has_converged(history)

    def should_restart(self, history: Sequence[float]) -> bool:
        """Say whether to start the extrapolation afresh. The paper never does."""
        return False


def gradpapa(
    steps: Steps, start: tuple[Array, Array], progress: Progress | None = None
) -> tuple[Array, Array, Convergence]:
    """Return the endmembers and the abundances that Algorithm 1 reaches from a start."""
    endmembers, abundances = start
    endmembers_ahead, abundances_ahead = start
    schedule = steps.schedule
    gram, products = steps.moments(abundances)
    history: list[float] = []
    stopped: StopReason = "max-iter"
    momenta = nesterov_momenta()
    total_rounds = 0
    for iteration in range(1, schedule.max_iter + 1):
        raise_if_cancelled()
        momentum = next(momenta) if schedule.extrapolate else 0.0

        stepped = steps.endmember_step(endmembers_ahead, gram, products)  # (24)
        change = float(np.linalg.norm(stepped - endmembers) / (np.linalg.norm(stepped) or 1))
        endmembers_ahead = _extrapolate(stepped, endmembers, momentum)
        endmembers = stepped

        maps = steps.abundance_step(endmembers, abundances_ahead)
        maps, rounds = project_alternately(maps, steps.projector)  # (25), by (19)
        total_rounds += rounds
        stepped = maps.reshape(abundances.shape)
        abundances_ahead = _extrapolate(stepped, abundances, momentum)
        abundances = stepped

        gram, products = steps.moments(abundances)
        history.append(steps.objective(endmembers, abundances, gram))
        if progress:
            progress(Step(iteration, schedule.max_iter, history[-1], endmembers))
        if steps.has_converged(history, change):
            stopped = "converged"
            break
        if steps.should_restart(history):
            momenta = nesterov_momenta()
            endmembers_ahead = endmembers
            abundances_ahead = abundances
    return endmembers, abundances, Convergence(tuple(history), stopped, total_rounds / len(history))


def nesterov_momenta() -> Iterator[float]:
    """Yield the weights of Nesterov's extrapolation, which rise from zero towards one."""
    gamma = 1.0
    while True:
        next_gamma = (1 + math.sqrt(1 + 4 * gamma**2)) / 2
        yield (gamma - 1) / next_gamma
        gamma = next_gamma


def _extrapolate(current: Array, previous: Array, momentum: float) -> Array:
    """Return (23), or the same for S."""
    ahead: Array = current - previous
    ahead *= momentum
    ahead += current
    return ahead
