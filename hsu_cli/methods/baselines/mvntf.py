"""MVNTF (Qian and others), and the core that the four tensor methods share.

minimise F = 1/2 ||Y - C S||^2 + delta/2 ||sum_r S_r - 1||^2 over A_r, B_r, C >= 0, S_r = A_r B_r^T

The multiplicative updates are the authors', regrouped so that no Khatri-Rao matrix is formed, and
run on the same compressed cube as GradPAPA. Sum-to-one is only penalised, and is reported as it is.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.baselines.iteration import Iterate, run, scaled_start
from hsu_cli.methods.gradpapa.paper import paper_rank
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import compress
from hsu_cli.options.settings import Settings

_START_FLOOR = 1e-4


def rescaled(factor: Array, numerator: Array, denominator: Array) -> Array:
    """Return a multiplicative update, floored because a zero would never move again."""
    return np.asarray(np.maximum(factor * numerator / (denominator + 1e-12), 1e-16))


class Factors:
    """The state of a tensor method: `left` (A), `right` (B), their `maps`, and `endmembers`."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.valid, self.weights = problem.valid, settings.all_weights
        self.rank = min(paper_rank(problem, settings), *problem.valid.shape)
        self._data = compress(problem.pixels, problem.valid, problem.materials, problem.peak)
        endmembers, abundances = scaled_start(problem, settings)
        rng, size = np.random.default_rng([settings.seed, 2]), problem.materials
        left, right = (
            rng.uniform(0, 2 / np.sqrt(size * self.rank), (size, side, self.rank))
            for side in problem.valid.shape
        )
        maps = abundances.reshape(size, *problem.valid.shape).astype(np.float64)
        for _ in range(0 if settings.init == "gaussian" else 200):
            left = rescaled(left, maps @ right, left @ (right.mT @ right))
            right = rescaled(right, maps.mT @ left, right @ (left.mT @ left))
        self.left, self.right, self.endmembers = (
            np.maximum(factor, _START_FLOOR) for factor in (left, right, endmembers)
        )
        self.maps: Array = self.left @ self.right.mT

    def update(
        self,
        pull: Array | float = 0.0,
        stiffness: float = 0.0,
        tethers: tuple[float, Array, Array] | None = None,
    ) -> float:
        """Update A, B and C once, and return F.

        The objective gains stiffness/2 ||S||^2 - <pull, S>, and for `tethers` (mu, U, V) also
        mu/2 (||A - U||^2 + ||B - V||^2).
        """
        data, delta, shape = self._data, self.weights["delta"], self.maps.shape
        mask = 1.0 if data.weights is None else self.valid
        coupling = self.endmembers.T @ self.endmembers + delta
        seen = (self.endmembers.T @ data.basis).astype(np.float32) @ data.scores
        target = (seen.reshape(shape) + np.float64(delta)) * mask + pull
        gain, loss = np.maximum(target, 0), np.maximum(-target, 0)
        mu, left_tether, right_tether = tethers or (0.0, self.left, self.right)

        def drag() -> Array:
            return np.asarray(
                np.tensordot(coupling, self.maps, 1) * mask + stiffness * self.maps + loss
            )

        self.left = rescaled(
            self.left, gain @ self.right + mu * left_tether, drag() @ self.right + mu * self.left
        )
        self.maps = self.left @ self.right.mT
        self.right = rescaled(
            self.right,
            gain.mT @ self.left + mu * right_tether,
            drag().mT @ self.left + mu * self.right,
        )
        self.maps = self.left @ self.right.mT

        abundances = self.maps.reshape(len(self.maps), -1).astype(np.float32)
        gram, products = data.moments(abundances)
        self.endmembers = rescaled(
            self.endmembers,
            np.maximum(products, 0),
            self.endmembers @ gram + np.maximum(-products, 0),
        )
        off_simplex = float(np.square((self.maps.sum(axis=0) - 1) * mask).sum())
        return data.misfit(self.endmembers, abundances, gram) + delta / 2 * off_simplex

    def iterate(self, objective: float, maps: Array, consistent: bool = True) -> Iterate:
        return Iterate(objective, self.endmembers, maps.reshape(len(maps), -1), consistent)


def tensor_method(
    iterates: Callable[[Factors], Iterator[Iterate]],
) -> Callable[[Problem, Settings, Progress | None], Fit]:
    """Make a solver from a generator of iterates."""

    def solver(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
        factors = Factors(problem, settings)
        return run(iterates(factors), problem, settings, progress, rank=factors.rank)

    return solver


@tensor_method
def fit(factors: Factors) -> Iterator[Iterate]:
    """Plain MVNTF."""
    while True:
        yield factors.iterate(factors.update(), factors.maps)
