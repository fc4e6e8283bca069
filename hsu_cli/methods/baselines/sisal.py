"""SISAL (Bioucas-Dias): the smallest simplex, with a hinge loss on the pixels outside it.

minimise -log|det Q| + tau sum [Q X]- over Q with 1^T Q = a^T, where X holds the whitened pixels.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.baselines.iteration import Iterate, fit_by_iterating, scaled_start
from hsu_cli.methods.model import Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.subspace import principal_axes, second_moment
from hsu_cli.options.settings import Settings

_PROXIMAL_WEIGHT = 1e-6  # Holds Q near the point at which the log determinant was linearised.
_ADMM_PENALTY = 1000  # The weight of the augmented Lagrangian, times the pixels per material.
_MAX_ADMM_STEPS = 300  # For one linearisation. They end as soon as they lower its objective.
_CHECK_INTERVAL = 3  # ADMM steps between such checks, each of which reads every pixel.
_MAX_HALVINGS = 30  # Of a step that raises the true objective.
# The hinge is a sum over pixels, so a fixed tau would widen the simplex as the scene grows.
_PIXELS_AT_FULL_WEIGHT = 300


def fit(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Find the endmembers, which may be negative in places."""
    hinge_weight = settings.all_weights["tau"] * min(
        1, _PIXELS_AT_FULL_WEIGHT / int(problem.valid.sum())
    )
    return fit_by_iterating(
        _iterates(problem, settings, hinge_weight), problem, settings, progress, hinge=hinge_weight
    )


def _iterates(problem: Problem, settings: Settings, hinge_weight: float) -> Iterator[Iterate]:
    """Linearise the log determinant, and lower the convex problem that is left by ADMM."""
    pixels = problem.valid_pixels / problem.peak
    materials = problem.materials
    count = pixels.shape[1]
    mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
    variances, axes = principal_axes(second_moment(pixels) / count - mean @ mean.T)
    axes = axes[:, : materials - 1]
    deviations = np.sqrt(variances[: materials - 1, None] + 1e-8)

    def whiten(spectra: Array) -> Array:
        scores = (axes.T @ spectra - axes.T @ mean) / deviations
        return np.asarray(np.vstack([scores, np.ones(spectra.shape[1])]) / math.sqrt(materials))

    def hinge_loss(abundances: Array) -> float:
        return -hinge_weight * float(np.minimum(abundances, 0).sum())

    def objective(unmixing: Array) -> float:
        return hinge_loss(unmixing @ points) - float(np.linalg.slogdet(unmixing)[1])

    points = whiten(pixels)  # X
    gram = points @ points.T
    column_sums = np.linalg.pinv(gram) @ points.sum(axis=1)  # a
    penalty = _ADMM_PENALTY * materials / count
    inverse_hessian = np.linalg.inv(_PROXIMAL_WEIGHT * np.eye(materials) + penalty * gram)
    start = whiten(scaled_start(problem, settings)[0])
    enlarged_start = start + materials * (start - start.mean(axis=1, keepdims=True))
    unmixing = np.linalg.pinv(enlarged_start)  # Q
    split = unmixing @ points  # ADMM's copy of Q X.
    dual = np.zeros_like(split)
    while True:
        previous = unmixing
        previous_loss = hinge_loss(previous @ points)
        previous_objective = objective(previous)
        gradient = -np.linalg.pinv(previous).T
        for step in range(1, _MAX_ADMM_STEPS + 1):
            target = _PROXIMAL_WEIGHT * previous - gradient + penalty * (split + dual) @ points.T
            unmixing = target @ inverse_hessian
            unmixing -= (unmixing.sum(axis=0) - column_sums) / materials
            abundances = unmixing @ points
            shifted = abundances - dual
            dual = (-shifted).clip(0, hinge_weight / penalty)
            split = shifted + dual
            move = unmixing - previous
            if step % _CHECK_INTERVAL == 0:
                smooth_change = np.vdot(gradient + _PROXIMAL_WEIGHT / 2 * move, move)
                if smooth_change + hinge_loss(abundances) <= previous_loss:
                    break
        trials = (previous + move / 2**halvings for halvings in range(_MAX_HALVINGS))
        unmixing = next((q for q in trials if objective(q) <= previous_objective), previous)
        corners = deviations * np.linalg.pinv(unmixing)[:-1]
        endmembers = mean + math.sqrt(materials) * axes @ corners
        yield Iterate(objective(unmixing), endmembers, np.empty(0))
