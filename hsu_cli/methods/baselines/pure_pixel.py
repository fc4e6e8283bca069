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

# VCA's threshold: below an SNR of 15 + 10 log10(R) dB, projective scaling would magnify the noise.
_MIN_SNR_PER_MATERIAL = 10**1.5


def fit_spa(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Pick pixels by the successive projection algorithm."""
    chosen = spa(problem.pixels, problem.materials)
    return _least_squares_fit(problem, problem.pixels[:, chosen].astype(np.float64), chosen)


def fit_vca(problem: Problem, settings: Settings, progress: Progress | None = None) -> Fit:
    """Pick pixels by vertex component analysis, and denoise them."""
    pixels = problem.valid_pixels / problem.peak
    materials = problem.materials
    bands, count = pixels.shape
    mean = pixels.mean(axis=1, keepdims=True, dtype=np.float64)
    if materials == 1:
        return _least_squares_fit(problem, mean * problem.peak, [])
    moment = second_moment(pixels) / count
    variances, axes = principal_axes(moment - mean @ mean.T)
    noise = float(variances[materials:].sum())
    signal = float(np.trace(moment)) * (1 - materials / bands) - noise
    if noise > 0 and signal < noise * materials * _MIN_SNR_PER_MATERIAL:
        axes = axes[:, : materials - 1]
        centre = mean
        scores = axes.T @ pixels - axes.T @ mean
        points = np.vstack([scores, np.full(count, np.sqrt(squared_lengths(scores).max()))])
    else:
        axes = principal_axes(moment)[1][:, :materials]
        centre = np.zeros_like(mean)
        scores = axes.T @ pixels
        heights = scores.mean(axis=1) @ scores
        points = scores / np.where(np.abs(heights) > 1e-9 * heights.max(), heights, np.inf)

    chosen = _extremes_in_random_directions(points, settings.seed)
    endmembers = (axes @ scores[:, chosen] + centre) * problem.peak
    return _least_squares_fit(problem, endmembers, np.flatnonzero(problem.valid)[chosen].tolist())


def _extremes_in_random_directions(points: Array, seed: int) -> list[int]:
    """Pick R points (R, N), each the farthest in a direction orthogonal to those picked so far."""
    materials = len(points)
    rng = np.random.default_rng(seed)
    vertices = np.zeros((materials, materials))
    vertices[-1, 0] = 1
    chosen = []
    for index in range(materials):
        draw = rng.random(materials)
        direction = draw - vertices @ np.linalg.pinv(vertices) @ draw
        chosen.append(int(np.abs(direction @ points).argmax()))
        vertices[:, index] = points[:, chosen[-1]]
    return chosen


def _least_squares_fit(problem: Problem, endmembers: Array, picks: list[int]) -> Fit:
    model = LeastSquaresModel(materials=problem.build_materials(endmembers))
    return Fit(model, findings=Findings(picks=tuple(picks)))
