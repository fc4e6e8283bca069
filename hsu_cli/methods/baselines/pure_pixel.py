"""Methods that take the endmembers from among the pixels, and leave the maps to FCLS."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.progress import Progress
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.methods.model import Findings, Fit
from hsu_cli.methods.problem import Problem
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.numerics.subspace import principal_axes, second_moment, squared_lengths
from hsu_cli.options.settings import Settings


def fit_spa(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Pick pixels by the successive projection algorithm."""
    chosen = spa(problem.pixels, problem.materials)
    return _picked(problem, problem.pixels[:, chosen].astype(np.float64), chosen)


def fit_vca(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Pick pixels by vertex component analysis, and denoise them."""
    pixels, size = problem.valid_pixels / problem.peak, problem.materials
    bands, count = pixels.shape
    mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
    if size == 1:
        return _picked(problem, mean * problem.peak, [])
    moment = second_moment(pixels) / count
    variances, axes = principal_axes(moment - mean @ mean.T)
    noise = float(variances[size:].sum())
    signal = float(np.trace(moment)) * (1 - size / bands) - noise
    # Below an SNR of 15 + 10 log10(R) decibels, the projective scaling would magnify the noise.
    if noise > 0 and signal < noise * size * 10**1.5:
        axes, centre = axes[:, : size - 1], mean
        scores = axes.T @ pixels - axes.T @ mean
        points = np.vstack([scores, np.full(count, np.sqrt(squared_lengths(scores).max()))])
    else:
        axes, centre = principal_axes(moment)[1][:, :size], np.zeros_like(mean)
        scores = axes.T @ pixels
        heights = scores.mean(axis=1) @ scores
        points = scores / np.where(np.abs(heights) > 1e-9 * heights.max(), heights, np.inf)

    rng, found, chosen = np.random.default_rng(settings.seed), np.zeros((size, size)), []
    found[-1, 0] = 1
    for index in range(size):
        draw = rng.random(size)
        direction = draw - found @ np.linalg.pinv(found) @ draw
        chosen.append(int(np.abs(direction @ points).argmax()))
        found[:, index] = points[:, chosen[-1]]
    endmembers = (axes @ scores[:, chosen] + centre) * problem.peak
    return _picked(problem, endmembers, np.flatnonzero(problem.valid)[chosen].tolist())


def _picked(problem: Problem, endmembers: Array, picks: list[int]) -> Fit:
    model = LeastSquaresModel(materials=problem.materials_of(endmembers))
    return Fit(model, findings=Findings(picks=tuple(picks)))
