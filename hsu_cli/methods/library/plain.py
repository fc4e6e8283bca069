"""`fcls`: fully constrained least squares on all the given spectra, summed by class."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import checkpoint
from hsu_cli.base.progress import Progress
from hsu_cli.methods.problem import Bundles, Problem, Solution
from hsu_cli.numerics.fcls import fcls
from hsu_cli.options.settings import Settings

# With more spectra, or with some that the others mix, a solver that adds one at a time is faster.
_MOST_AT_ONCE = 16


def solve_fcls(problem: Problem, settings: Settings, progress: Progress | None = None) -> Solution:
    """Solve each pixel by itself."""
    assert problem.bundles
    mapper = partial(_map, problem.bundles)
    solution = mapper(problem.pixels, problem.valid)
    return replace(solution, settings={"brightness": "fixed"}, mapper=mapper)


def _map(bundles: Bundles, pixels: Array, valid: Array) -> Solution:
    spectra, classes = bundles.spectra, np.eye(len(bundles.sizes))[bundles.labels].T
    if spectra.shape[1] <= min(_MOST_AT_ONCE, len(spectra)):
        return Solution(bundles.means, classes.astype(np.float32) @ fcls(spectra, pixels))
    fractions = np.zeros((len(classes), pixels.shape[1]), np.float32)
    axes, triangle = np.linalg.qr(spectra)
    for index in np.flatnonzero(valid):
        checkpoint()
        fractions[:, index] = classes @ _one_pixel(triangle, pixels[:, index] @ axes)
    return Solution(bundles.means, fractions)


def _one_pixel(spectra: Array, pixel: Array) -> Array:
    """On the simplex, y - C s = (y 1^T - C) s. So the answer is a rescaled one of NNLS."""
    from scipy.optimize import nnls

    differences = pixel[:, None] - spectra
    system = np.vstack([differences / (np.abs(differences).max() or 1), np.ones(spectra.shape[1])])
    target = np.append(np.zeros(len(pixel)), 1)
    amounts = nnls(system, target, maxiter=30 * spectra.shape[1])[0]
    return np.asarray(amounts / amounts.sum())
