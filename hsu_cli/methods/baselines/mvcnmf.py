"""MVCNMF (Miao and Qi): NMF with a penalty on the simplex's volume.

minimise 1/2 ||Y - C S||^2 + tau/2 det(Z)^2 over C >= 0 and S on the simplex, where Z is a row of
ones above C's coordinates on the R - 1 principal axes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.baselines.iteration import Iterate, run, scaled_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import compress, principal_axes
from hsu_cli.options.settings import Settings


def fit(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Alternate exact FCLS with ten projected-gradient steps on the endmembers."""
    return run(_iterates(problem, settings), problem, settings, progress)


def _iterates(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    data = compress(problem.pixels, problem.valid, problem.materials, problem.peak)
    scores = data.scores[:, problem.valid.ravel()]
    mean = data.basis @ scores.mean(axis=1, keepdims=True, dtype=np.float64)
    axes = (
        data.basis
        @ principal_axes(np.atleast_2d(np.cov(scores, bias=True)))[1][:, : problem.materials - 1]
    )
    tau = settings.all_weights["tau"]

    def volume(endmembers: Array) -> tuple[float, Array]:
        """Return the penalty and its gradient."""
        corners = np.vstack([np.ones(problem.materials), axes.T @ (endmembers - mean)])
        square = tau * float(np.linalg.det(corners)) ** 2
        return square / 2, square * axes @ np.linalg.pinv(corners).T[1:]

    endmembers = np.maximum(scaled_start(problem, settings)[0], 0)
    while True:
        abundances = fcls(data.basis.T @ endmembers, data.scores)
        gram, products = data.moments(abundances)
        longest = 1 / np.linalg.eigvalsh(gram)[-1]
        penalty, slope = volume(endmembers)
        for _ in range(10):
            fit_slope = endmembers @ gram - products
            for halvings in range(30):
                move = (
                    np.maximum(endmembers - (fit_slope + slope) * longest / 2**halvings, 0)
                    - endmembers
                )
                new_penalty, new_slope = volume(endmembers + move)
                change = np.vdot(fit_slope + move @ gram / 2, move) + new_penalty - penalty
                if change <= 0.01 * np.vdot(fit_slope + slope, move):
                    endmembers, penalty, slope = endmembers + move, new_penalty, new_slope
                    break
        yield Iterate(data.misfit(endmembers, abundances, gram) + penalty, endmembers, abundances)
