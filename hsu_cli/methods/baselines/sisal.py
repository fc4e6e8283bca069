"""SISAL (Bioucas-Dias): the smallest simplex, with a hinge loss on the pixels outside it.

minimise -log|det Q| + tau sum [Q X]- over Q with 1^T Q = a^T, where X holds the whitened pixels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.baselines.iteration import Iterate, run, scaled_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import principal_axes, second_moment
from hsu_cli.options.settings import Settings

_PROXIMITY = 1e-6
# The hinge is a sum over pixels, so a fixed tau would widen the simplex as the scene grows.
_PIXELS_AT_FULL_WEIGHT = 300


def fit(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Find the endmembers, which may be negative in places."""
    hinge = settings.all_weights["tau"] * min(1, _PIXELS_AT_FULL_WEIGHT / int(problem.valid.sum()))
    return run(_iterates(problem, settings, hinge), problem, settings, progress, hinge=hinge)


def _iterates(problem: Problem, settings: Settings, hinge: float) -> Iterator[Iterate]:
    pixels, size = problem.valid_pixels / problem.peak, problem.materials
    count = pixels.shape[1]
    mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
    variances, axes = principal_axes(second_moment(pixels) / count - mean @ mean.T)
    axes, deviations = axes[:, : size - 1], np.sqrt(variances[: size - 1, None] + 1e-8)

    def whiten(spectra: Array) -> Array:
        scores = (axes.T @ spectra - axes.T @ mean) / deviations
        return np.asarray(np.vstack([scores, np.ones(spectra.shape[1])]) / math.sqrt(size))

    def outside(mixed: Array) -> float:
        return -hinge * float(np.minimum(mixed, 0).sum())

    def objective(unmixer: Array) -> float:
        return outside(unmixer @ points) - float(np.linalg.slogdet(unmixer)[1])

    points, start = whiten(pixels), whiten(scaled_start(problem, settings)[0])
    gram = points @ points.T
    sums = np.linalg.pinv(gram) @ points.sum(axis=1)
    coupling = 1000 * size / count
    smoother = np.linalg.inv(_PROXIMITY * np.eye(size) + coupling * gram)
    unmixer = np.linalg.pinv(start + size * (start - start.mean(axis=1, keepdims=True)))
    split = unmixer @ points
    dual = np.zeros_like(split)
    while True:
        last, slope = unmixer, -np.linalg.pinv(unmixer).T
        bound, before = outside(last @ points), objective(last)
        for step in range(1, 301):
            unmixer = (_PROXIMITY * last - slope + coupling * (split + dual) @ points.T) @ smoother
            unmixer -= (unmixer.sum(axis=0) - sums) / size
            mixed = unmixer @ points
            shifted = mixed - dual
            dual = (-shifted).clip(0, hinge / coupling)
            split = shifted + dual
            move = unmixer - last
            if (
                step % 3 == 0
                and np.vdot(slope + _PROXIMITY / 2 * move, move) + outside(mixed) <= bound
            ):
                break
        halved = (last + move / 2**halvings for halvings in range(30))
        unmixer = next((trial for trial in halved if objective(trial) <= before), last)
        endmembers = mean + math.sqrt(size) * axes @ (deviations * np.linalg.pinv(unmixer)[:-1])
        yield Iterate(objective(unmixer), endmembers, np.empty(0))
