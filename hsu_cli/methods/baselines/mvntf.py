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
from hsu_cli.methods.baselines.iteration import Iterate, fit_by_iterating, scaled_start
from hsu_cli.methods.gradpapa.paper import paper_rank
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import compress
from hsu_cli.options.settings import Settings

_START_FLOOR = 1e-4  # Multiplicative updates move an entry near zero very slowly.
_START_ITERATIONS = 200  # Of NMF, which factors the starting maps into A and B.


def multiplicative_update(factor: Array, numerator: Array, denominator: Array) -> Array:
    """Return the factor times the ratio, floored because a zero would never move again."""
    return np.asarray(np.maximum(factor * numerator / (denominator + 1e-12), 1e-16))


def _nmf_start(maps: Array, rank: int, seed: int, iterations: int) -> tuple[Array, Array]:
    """Return random factors A and B, after so many iterations towards S_r = A_r B_r^T."""
    materials, rows, cols = maps.shape
    rng = np.random.default_rng([seed, 2])
    limit = 2 / np.sqrt(materials * rank)  # The maps then sum to one on average.
    left = rng.uniform(0, limit, (materials, rows, rank))
    right = rng.uniform(0, limit, (materials, cols, rank))
    for _ in range(iterations):
        left = multiplicative_update(left, maps @ right, left @ (right.mT @ right))
        right = multiplicative_update(right, maps.mT @ left, right @ (left.mT @ left))
    return left, right


class Factors:
    """The state of a tensor method.

    Attributes:
        left: The factors A (R, rows, L).
        right: The factors B (R, cols, L).
        maps: Their products S (R, rows, cols).
        endmembers: C, for the cube divided by its largest magnitude.
        weights: The weights of the objective's terms, by their names.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.valid = problem.valid
        self.weights = settings.all_weights
        self.rank = min(paper_rank(problem, settings), *problem.valid.shape)
        self._data = compress(problem.pixels, problem.valid, problem.materials, problem.peak)
        endmembers, abundances = scaled_start(problem, settings)
        maps = abundances.reshape(problem.materials, *problem.valid.shape).astype(np.float64)
        iterations = 0 if settings.init == "gaussian" else _START_ITERATIONS
        left, right = _nmf_start(maps, self.rank, settings.seed, iterations)
        self.left: Array = np.maximum(left, _START_FLOOR)
        self.right: Array = np.maximum(right, _START_FLOOR)
        self.endmembers: Array = np.maximum(endmembers, _START_FLOOR)
        self.maps: Array = self.left @ self.right.mT

    def update(
        self,
        linear: Array | float = 0.0,
        quadratic: float = 0.0,
        factor_copies: tuple[float, Array, Array] | None = None,
    ) -> float:
        """Update A, B and C once, and return F.

        The update is for F + quadratic/2 ||S||^2 - <linear, S>. For `factor_copies` (mu, U, V),
        mu/2 (||A - U||^2 + ||B - V||^2) is added too.
        """
        data = self._data
        delta = self.weights["delta"]
        mask = 1.0 if data.weights is None else self.valid
        mu, left_copy, right_copy = factor_copies or (0.0, self.left, self.right)
        # The gradient in S is split into two parts that are not negative: ascent - descent.
        coupling = self.endmembers.T @ self.endmembers + delta
        correlations = (self.endmembers.T @ data.basis).astype(np.float32) @ data.scores
        target = (correlations.reshape(self.maps.shape) + np.float64(delta)) * mask + linear
        descent = np.maximum(target, 0)
        negative_target = np.maximum(-target, 0)

        def ascent() -> Array:
            coupled = np.tensordot(coupling, self.maps, 1) * mask
            return np.asarray(coupled + quadratic * self.maps + negative_target)

        self.left = multiplicative_update(
            self.left, descent @ self.right + mu * left_copy, ascent() @ self.right + mu * self.left
        )
        self.maps = self.left @ self.right.mT
        self.right = multiplicative_update(
            self.right,
            descent.mT @ self.left + mu * right_copy,
            ascent().mT @ self.left + mu * self.right,
        )
        self.maps = self.left @ self.right.mT

        abundances = self.maps.reshape(len(self.maps), -1).astype(np.float32)
        gram, products = data.moments(abundances)
        self.endmembers = multiplicative_update(
            self.endmembers,
            np.maximum(products, 0),
            self.endmembers @ gram + np.maximum(-products, 0),
        )
        sum_error = float(np.square((self.maps.sum(axis=0) - 1) * mask).sum())
        return data.misfit(self.endmembers, abundances, gram) + delta / 2 * sum_error

    def as_iterate(self, objective: float, maps: Array, may_stop: bool = True) -> Iterate:
        """Return the present endmembers with the maps that the method reports."""
        return Iterate(objective, self.endmembers, maps.reshape(len(maps), -1), may_stop)


def tensor_method(
    iterates: Callable[[Factors], Iterator[Iterate]],
) -> Callable[[Problem, Settings, Progress | None], Fit]:
    """Make a solver from a generator of iterates."""

    def solver(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
        factors = Factors(problem, settings)
        return fit_by_iterating(iterates(factors), problem, settings, progress, rank=factors.rank)

    return solver


@tensor_method
def fit(factors: Factors) -> Iterator[Iterate]:
    """Plain MVNTF."""
    while True:
        yield factors.as_iterate(factors.update(), factors.maps)
