"""Endmembers as the corners of the most likely simplex, which needs no pure pixel.

The model: pixels fill the simplex evenly, except that a share of them lacks each material and so
lies on the opposite facet; white noise then blurs them. At t noise deviations inside a facet, the
density has the factor step(t) + spike * normal(t). The likelihood thus rewards a small volume, and
facets that pass through the sheets of pixels that lack a material.

A facet is a row (unit normal, offset), acting on points that have a final coordinate of one. Its
sharpness is one over its blur. The fit starts with blurred facets, which can travel far, and
sharpens them in stages. The cost is the mean negative log-likelihood of a point.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hsu_cli.base.arrays import Array

_STEP_SLOPE = 1.7  # This logistic is close to the normal distribution function, but forgives more.
_MAX_DEPTH = 10  # Blurs. Past this depth the log density is taken as linear, lest it underflow.
_MIN_HEIGHT = 8  # Blurs. In a flatter simplex, the blur of opposite sides overlaps.
_START_SHARE = 0.1  # Of the points on each facet, until EM has measured it.
_SHARE_LIMITS = (1e-3, 0.98)  # EM could never leave a share of zero or one.

# A resolution is the points' deviation across a facet, over the facet's blur.
_COARSE_RESOLUTION = 8.0
_RESOLUTIONS = [_COARSE_RESOLUTION * 2.5**stage for stage in range(12)]
_MAX_ITERATIONS = 60  # In each stage.
_STAGE_TOL = 1e-3  # The gain that ends a stage, which need only start the next one well.
_FINAL_TOL = 1e-5  # The gain that ends the stage at the noise's blur.
_MAX_TRAVEL = 0.3  # Of the points' deviation: how far one step may move a facet.
_RESTART_DEVIATIONS = 3  # The size of a random start, so that it reaches round the points.


def homogeneous(points: Array) -> Array:
    """Return the points (columns) with a final coordinate of one."""
    return np.vstack([points, np.ones(points.shape[1])])


def enclosing_simplex(points: Array, vertices: Array) -> Array | None:
    """Return the vertices (R - 1, R) of a small simplex round centred points (R - 1, N).

    The facets are blurred and have no spikes, so that they can travel far from a rough start. If
    the simplex collapses, a regular one that points the same way is tried; if that fails too, the
    answer is None.
    """
    fit = _fit_simplex(points, None, vertices, [_COARSE_RESOLUTION])
    if fit is None:
        deviations = points.std(axis=1, keepdims=True).clip(1e-30)
        whitened = (vertices - vertices.mean(axis=1, keepdims=True)) / deviations
        left, _, right = np.linalg.svd(whitened, full_matrices=False)
        regular = deviations * vertices.shape[1] * (left @ right)
        fit = _fit_simplex(points, None, regular, [_COARSE_RESOLUTION])
    return None if fit is None else fit.vertices


def likeliest_simplex(
    points: Array, precision: Array, vertices: Array, restarts: int
) -> Array | None:
    """Sharpen the facets of an enclosing simplex down to the noise, 1 / `precision` at each point.

    The model fails once the blur of opposite sides overlaps, so a simplex that flat gives None.
    Some `restarts` from random simplices may find a likelier one.
    """
    best = _fit_simplex(points, precision, vertices, _RESOLUTIONS)
    if best is None:
        return None
    scales = _RESTART_DEVIATIONS * points.std(axis=1, keepdims=True)
    for start in np.random.default_rng(0).standard_normal((restarts, *vertices.shape)):
        rough = enclosing_simplex(points, scales * start)
        fit = None if rough is None else _fit_simplex(points, precision, rough, _RESOLUTIONS)
        if fit is not None and fit.cost < best.cost:
            best = fit
    return best.vertices


class _Simplex(NamedTuple):
    vertices: Array
    cost: float


def _fit_simplex(
    points: Array, precision: Array | None, vertices: Array, resolutions: list[float]
) -> _Simplex | None:
    """Minimise the cost at each resolution in turn, and return None if the simplex collapses.

    With no `precision`, the facets have no spikes, and the resolution alone sets their blur.
    """
    lifted = homogeneous(points).astype(np.float32)
    corners = homogeneous(vertices)
    if np.linalg.matrix_rank(corners) < len(corners):
        return None
    facets = _with_unit_normals(np.linalg.inv(corners))
    covariance = np.atleast_2d(np.cov(points))
    if precision is None:
        shares = np.zeros(len(corners))
        max_sharpness = math.inf
        relative_precision = np.ones(1)
    else:
        shares = np.full(len(corners), _START_SHARE)
        max_sharpness = float(np.median(precision))
        relative_precision = precision / max_sharpness
    for resolution in resolutions:
        for _ in range(_MAX_ITERATIONS):
            normals = facets[:, :-1]
            deviations = np.sqrt(np.sum(normals @ covariance * normals, axis=1))
            sharpness = np.minimum(resolution / deviations.clip(1e-9), max_sharpness)
            is_final_stage = sharpness.min() >= max_sharpness
            point_sharpness = np.outer(sharpness, relative_precision).astype(np.float32)
            facets, shares, cost, gain = _improve_facets(
                facets, shares, lifted, point_sharpness, deviations
            )
            if np.min(sharpness / _inverse_heights(facets)) < _MIN_HEIGHT:
                return None
            if gain < (_FINAL_TOL if is_final_stage else _STAGE_TOL):
                break
        if is_final_stage:
            break
    corners = np.linalg.inv(facets)
    return _Simplex(corners[:-1] / corners[-1], cost)


def _improve_facets(
    facets: Array, shares: Array, lifted: Array, sharpness: Array, deviations: Array
) -> tuple[Array, Array, float, float]:
    """Take one Fisher-scoring step on the facets, and one EM step on their shares of the points.

    Return the new facets and shares, the cost, and what the step gained.
    """
    materials, count = lifted.shape
    inverse = np.linalg.inv(facets)
    inverse_heights = inverse[-1]
    spike_masses = shares / (1 - shares) / np.maximum(materials - 1 - shares.sum() + shares, 1)
    spike_peaks = spike_masses / inverse_heights / math.sqrt(2 * math.pi)
    spike = spike_peaks.astype(np.float32)[:, None] * sharpness

    def evaluate(trial: Array) -> tuple[float, Array, Array, Array]:
        """Return the cost and, for each facet and point, the depth, the step and the density."""
        depth = trial.astype(np.float32) @ lifted * sharpness
        bounded = depth.clip(-_MAX_DEPTH, _MAX_DEPTH)
        step = 1 / (1 + np.exp(-_STEP_SLOPE * bounded))
        density = step + spike * np.exp(-0.5 * bounded * bounded)
        log_density = np.log(density).sum() + _STEP_SLOPE * np.minimum(depth + _MAX_DEPTH, 0).sum()
        trial_inverse_heights = _inverse_heights(trial)
        if trial_inverse_heights.min() <= 0:
            return math.inf, bounded, step, density
        log_normaliser = np.linalg.slogdet(trial)[1] + (1 - shares) @ np.log(trial_inverse_heights)
        return -float(log_density) / count - float(log_normaliser), bounded, step, density

    cost, depth, step, density = evaluate(facets)
    on_facet = 1 - step / density
    slopes = ((1 - on_facet) * _STEP_SLOPE * (1 - step) - on_facet * depth) * sharpness
    height_gradient = np.outer(inverse_heights, inverse @ ((1 - shares) / inverse_heights))
    gradient = slopes @ lifted.T / count + inverse.T - height_gradient
    gradient[:, :-1] -= np.sum(gradient * facets, axis=1)[:, None] * facets[:, :-1]
    curvatures = slopes * slopes + (inverse_heights**2).astype(np.float32)[:, None] * materials
    information = np.array([(lifted * row) @ lifted.T for row in curvatures], float) / count
    move = _scoring_step(facets, gradient, information)

    travel = np.sqrt(np.mean(np.square(move @ lifted[:, ::8]), axis=1))
    max_length = _MAX_TRAVEL / max(float(np.max(travel / deviations)), 1e-6)
    new_facets, new_cost = _line_search(
        lambda trial: evaluate(trial)[0], facets, cost, move, max_length
    )
    measured_shares = np.clip(on_facet.mean(axis=1, dtype=np.float64), *_SHARE_LIMITS)
    new_shares = np.where(shares > 0, measured_shares, 0)
    gain = cost - new_cost + float(np.square(new_shares - shares).sum())
    return new_facets, new_shares, new_cost, gain


def _scoring_step(facets: Array, gradient: Array, information: Array) -> Array:
    """Solve each facet's Newton system, bordered so that its normal keeps its length."""
    size = len(facets)
    bordered = np.zeros((size, size + 1, size + 1))
    bordered[:, :size, :size] = information
    bordered[:, : size - 1, size] = bordered[:, size, : size - 1] = facets[:, :-1]
    right_sides = np.pad(gradient, ((0, 0), (0, 1)))[:, :, None]
    return np.asarray(np.linalg.solve(bordered, right_sides)[:, :size, 0])


def _line_search(
    cost_of: Callable[[Array], float], facets: Array, cost: float, move: Array, max_length: float
) -> tuple[Array, float]:
    """Return the best facets along a move, and their cost.

    A full step that helps is lengthened, and one that does not is shortened.
    """
    length = min(1.0, max_length)
    min_length = 1e-3 * length
    best = facets
    while min_length < length <= max_length:
        trial = _with_unit_normals(facets + length * move)
        trial_cost = cost_of(trial)
        if trial_cost < cost:
            best = trial
            cost = trial_cost
            if length < 1:
                break
            length *= 3
        elif best is facets:
            length /= 3
        else:
            break
    return best, cost


def _with_unit_normals(facets: Array) -> Array:
    return np.asarray(facets / np.linalg.norm(facets[:, :-1], axis=1, keepdims=True))


def _inverse_heights(facets: Array) -> Array:
    """Return one over each vertex's height above the opposite facet."""
    return np.asarray(np.linalg.inv(facets)[-1])
