"""Algorithm 1: extrapolated projected-gradient steps on the endmembers C and the abundances S.

minimise    1/2 ||Y - C S||^2 + sum_r theta_r phi(S_r)            (11a)
subject to  each map S_r in a low-rank set                        (11b)
            each column of S on the simplex, and C >= 0           (11c)
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint
from hsu_cli.base.progress import Progress, Step
from hsu_cli.methods.gradpapa.priors import Prior
from hsu_cli.methods.gradpapa.projections import Projector, alternate
from hsu_cli.methods.problem import Convergence, Schedule, StopReason
from hsu_cli.numerics.subspace import Compressed


@dataclass(frozen=True)
class Steps:
    """Problem (11) on some `data`, and the paper's steps on it.

    `projector` is the set of (11b). The first `fixed` endmembers do not move.
    """

    data: Compressed
    projector: Projector
    priors: Sequence[Prior]
    schedule: Schedule
    fixed: int = 0

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        """Return (11a), given gram = S S^T."""
        maps = abundances.reshape(-1, *self.data.shape)
        penalty = sum(prior.value(maps) for prior in self.priors)
        return self.data.misfit(endmembers, abundances, gram) + penalty

    def endmember_step(self, endmembers: Array, gram: Array, products: Array) -> Array:
        """Return max(C - alpha G_C, 0) of (24), where G_C = C S S^T - Y S^T as in (13)."""
        if self.fixed == len(gram):
            return endmembers
        free = slice(self.fixed, None)
        move = self.endmember_move((endmembers @ gram - products)[:, free], gram[free, free])
        stepped = endmembers.copy()
        stepped[:, free] = np.maximum(endmembers[:, free] - move, 0)
        return stepped

    def endmember_move(self, gradient: Array, gram: Array) -> Array:
        """Return alpha G_C, with alpha = 1 / L_C and L_C = sigma_max(S)^2."""
        return np.asarray(gradient / max(np.linalg.eigvalsh(gram)[-1], 1e-12))

    def abundance_step(self, endmembers: Array, abundances: Array) -> Array:
        """Return the maps of S - beta G_S, which (25) projects, with beta = 1 / L_S."""
        gradient, lipschitz = self.misfit_gradient(endmembers, endmembers, abundances)
        return self.descended(abundances, gradient, lipschitz)

    def misfit_gradient(
        self, left: Array, endmembers: Array, abundances: Array
    ) -> tuple[Array, float]:
        """Return left^T (C S - Y) and sigma_max(left)^2: with C as `left`, those of the misfit."""
        data = self.data
        gradient: Array = (left.T @ endmembers).astype(np.float32) @ abundances
        gradient -= (left.T @ data.basis).astype(np.float32) @ data.scores
        if data.weights is not None:
            gradient *= data.weights
        return gradient, max(float(np.linalg.eigvalsh(left.T @ left)[-1]), 1e-12)

    def descended(self, abundances: Array, gradient: Array, lipschitz: Array | float) -> Array:
        """Add the priors' terms to the misfit's `gradient` and constant, and take the step."""
        maps, gradient = (each.reshape(-1, *self.data.shape) for each in (abundances, gradient))
        for prior in self.priors:
            prior.add_gradient(maps, gradient)
        gradient *= -1 / (lipschitz + sum(prior.curvature for prior in self.priors))
        gradient += maps
        return gradient

    def converged(self, history: Sequence[float], moved: float) -> bool:
        """Say whether to stop, after a step that `moved` C by this share of its norm."""
        return self.schedule.converged(history)

    def restarts(self, history: Sequence[float]) -> bool:
        """Say whether to start the extrapolation afresh. The paper never does."""
        return False


def gradpapa(
    steps: Steps, start: tuple[Array, Array], progress: Progress | None = None
) -> tuple[Array, Array, Convergence]:
    """Return the endmembers and the abundances that Algorithm 1 reaches from a start."""
    endmembers, abundances = start
    endmembers_ahead, abundances_ahead = start
    schedule, (gram, products) = steps.schedule, steps.data.moments(abundances)
    history: list[float] = []
    stopped: StopReason = "max-iter"
    gamma, rounds = 1.0, 0
    for iteration in range(1, schedule.max_iter + 1):
        checkpoint()
        previous, gamma = gamma, (1 + math.sqrt(1 + 4 * gamma**2)) / 2
        momentum = (previous - 1) / gamma if schedule.extrapolate else 0.0

        stepped = steps.endmember_step(endmembers_ahead, gram, products)  # (24)
        moved = float(np.linalg.norm(stepped - endmembers) / (np.linalg.norm(stepped) or 1))
        endmembers, endmembers_ahead = stepped, _extrapolate(stepped, endmembers, momentum)

        maps = steps.abundance_step(endmembers, abundances_ahead)
        maps, used = alternate(maps, steps.projector)  # (25), by (19)
        stepped, rounds = maps.reshape(abundances.shape), rounds + used
        abundances, abundances_ahead = stepped, _extrapolate(stepped, abundances, momentum)

        gram, products = steps.data.moments(abundances)
        history.append(steps.objective(endmembers, abundances, gram))
        if progress:
            progress(Step(iteration, schedule.max_iter, history[-1], endmembers))
        if steps.converged(history, moved):
            stopped = "converged"
            break
        if steps.restarts(history):
            gamma, endmembers_ahead, abundances_ahead = 1.0, endmembers, abundances
    return endmembers, abundances, Convergence(tuple(history), stopped, rounds / len(history))


def _extrapolate(current: Array, previous: Array, momentum: float) -> Array:
    """Return (23), or the same for S."""
    ahead: Array = current - previous
    ahead *= momentum
    ahead += current
    return ahead
