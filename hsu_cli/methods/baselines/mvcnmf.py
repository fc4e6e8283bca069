"""MVCNMF (Miao and Qi): NMF with a penalty on the simplex's volume.

minimise 1/2 ||Y - C S||^2 + tau/2 det(Z)^2 over C >= 0 and S on the simplex, where Z is a row of
ones above C's coordinates on the R - 1 principal axes.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.baselines.iteration import Iterate, fit_by_iterating, scaled_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import compress, principal_axes
from hsu_cli.options.settings import Settings

_ENDMEMBER_STEPS = 10  # For each FCLS, which costs far more than a step.
_MAX_HALVINGS = 30  # Of a step, in the backtracking search.
_ARMIJO_SHARE = 0.01  # Of the decrease that the gradient predicts, which a step must achieve.


def fit(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Alternate exact FCLS with projected-gradient steps on the endmembers."""
    return fit_by_iterating(_iterates(problem, settings), problem, settings, progress)


def _iterates(problem: Problem, settings: Settings) -> Iterator[Iterate]:
    data = compress(problem.pixels, problem.valid, problem.materials, problem.peak)
    scores = data.scores[:, problem.valid.ravel()]
    mean = data.basis @ scores.mean(axis=1, keepdims=True, dtype=np.float64)
    covariance = np.atleast_2d(np.cov(scores, bias=True))
    axes = data.basis @ principal_axes(covariance)[1][:, : problem.materials - 1]
    tau = settings.all_weights["tau"]

    def volume_penalty(endmembers: Array) -> tuple[float, Array]:
        """Return the penalty and its gradient."""
        corners = np.vstack([np.ones(problem.materials), axes.T @ (endmembers - mean)])
        twice_penalty = tau * float(np.linalg.det(corners)) ** 2
        return twice_penalty / 2, twice_penalty * axes @ np.linalg.pinv(corners).T[1:]

    endmembers = np.maximum(scaled_start(problem, settings)[0], 0)
    while True:
        abundances = fcls(data.basis.T @ endmembers, data.scores)
        gram, products = data.moments(abundances)
        max_step = 1 / np.linalg.eigvalsh(gram)[-1]
        penalty, penalty_gradient = volume_penalty(endmembers)
        for _ in range(_ENDMEMBER_STEPS):
            misfit_gradient = endmembers @ gram - products
            gradient = misfit_gradient + penalty_gradient
            for halvings in range(_MAX_HALVINGS):
                move = np.maximum(endmembers - gradient * max_step / 2**halvings, 0) - endmembers
                trial_penalty, trial_gradient = volume_penalty(endmembers + move)
                change = np.vdot(misfit_gradient + move @ gram / 2, move) + trial_penalty - penalty
                if change <= _ARMIJO_SHARE * np.vdot(gradient, move):
                    endmembers = endmembers + move
                    penalty = trial_penalty
                    penalty_gradient = trial_gradient
                    break
        yield Iterate(data.misfit(endmembers, abundances, gram) + penalty, endmembers, abundances)
