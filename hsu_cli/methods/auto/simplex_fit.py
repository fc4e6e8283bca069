"""Endmembers as the corners of the most likely simplex, which needs no pure pixel.

The model: pixels fill the simplex evenly, except that a share of them lacks each material and so
lies on the opposite facet; white noise then blurs them. At t noise deviations inside a facet, the
density has the factor step(t) + spike * normal(t). The likelihood thus rewards a small volume, and
facets that pass through the sheets of pixels that lack a material.

A facet is a row (unit normal, offset), acting on points that have a final coordinate of one.
"""

from __future__ import annotations

import math

import numpy as np

from hsu_cli.base.arrays import Array

_LEAST_HEIGHT = 8  # In units of the blur.
_STEP_SLOPE = 1.7  # This logistic is close to the normal distribution function, but forgives more.


def enclosing_simplex(points: Array, vertices: Array) -> Array | None:
    """Return the vertices (R - 1, R) of a small simplex round centred points (R - 1, N).

    The edges are soft, at an eighth of the points' spread, and have no spikes, so that the facets
    can travel far from a rough start. If it collapses, a regular simplex that points the same
    way is tried; if that fails too, the answer is None.
    """
    found = _descend(points, None, vertices, [8.0])
    if found is not None:
        return found[1]
    size, spread = vertices.shape[1], points.std(axis=1, keepdims=True).clip(1e-30)
    centred = (vertices - vertices.mean(axis=1, keepdims=True)) / spread
    left, _, right = np.linalg.svd(centred, full_matrices=False)
    found = _descend(points, None, spread * size * (left @ right), [8.0])
    return found and found[1]


def likeliest_simplex(
    points: Array, precision: Array, vertices: Array, restarts: int
) -> Array | None:
    """Sharpen the edges of an enclosing simplex down to the noise, 1 / `precision` for each point.

    The model fails once the blur of opposite sides overlaps, so a simplex that flat gives None.
    Some `restarts` from arbitrary simplices may find a likelier one.
    """
    resolutions = [8 * 2.5**stage for stage in range(12)]
    best = _descend(points, precision, vertices, resolutions)
    reach = 3 * points.std(axis=1, keepdims=True)
    for start in np.random.default_rng(0).standard_normal((restarts, *vertices.shape)):
        if best and (rough := enclosing_simplex(points, reach * start)) is not None:
            other = _descend(points, precision, rough, resolutions)
            best = other if other and other[0] < best[0] else best
    return best and best[1]


def _descend(
    points: Array, precision: Array | None, vertices: Array, resolutions: list[float]
) -> tuple[float, Array] | None:
    """Return the negative log-likelihood a point and the vertices, unless the simplex collapses."""
    lifted = np.vstack([points, np.ones(points.shape[1])]).astype(np.float32)
    corners = np.vstack([vertices, np.ones(vertices.shape[1])])
    if np.linalg.matrix_rank(corners) < len(corners):
        return None
    facets, covariance = _normalised(np.linalg.inv(corners)), np.atleast_2d(np.cov(points))
    shares = np.full(len(corners), 0.0 if precision is None else 0.1)
    typical = math.inf if precision is None else float(np.median(precision))
    relative = np.ones(1) if precision is None else precision / typical
    for resolution in resolutions:
        for _ in range(60):
            spread = np.sqrt(np.sum(facets[:, :-1] @ covariance * facets[:, :-1], axis=1))
            sharpness = np.minimum(resolution / spread.clip(1e-9), typical)
            last = sharpness.min() >= typical
            by_point = np.outer(sharpness, relative).astype(np.float32)
            facets, shares, cost, gain = _improve(facets, shares, lifted, by_point, spread)
            if np.min(sharpness / _inverse_heights(facets)) < _LEAST_HEIGHT:
                return None
            if gain < (1e-5 if last else 1e-3):
                break
        if last:
            break
    corners = np.linalg.inv(facets)
    return cost, corners[:-1] / corners[-1]


def _improve(
    facets: Array, shares: Array, lifted: Array, sharpness: Array, spread: Array
) -> tuple[Array, Array, float, float]:
    """Take one Fisher-scoring step on the facets and one EM step on the spikes' shares."""
    size, count = lifted.shape
    inverse, widths = np.linalg.inv(facets), _inverse_heights(facets)
    mass = shares / (1 - shares) / np.maximum(size - 1 - shares.sum() + shares, 1)
    spike = (mass / widths / math.sqrt(2 * math.pi)).astype(np.float32)[:, None] * sharpness

    def cost(trial: Array) -> tuple[float, Array, Array, Array]:
        """Return the negative log-likelihood a point, the depths, and the two densities' parts."""
        depth = trial.astype(np.float32) @ lifted * sharpness
        bounded = depth.clip(-10, 10)
        step = 1 / (1 + np.exp(-_STEP_SLOPE * bounded))
        density = step + spike * np.exp(-0.5 * bounded * bounded)
        fit = np.log(density).sum() + _STEP_SLOPE * np.minimum(depth + 10, 0).sum()
        reciprocal = _inverse_heights(trial)
        if reciprocal.min() <= 0:
            return math.inf, depth, step, density
        volume = np.linalg.slogdet(trial)[1] + (1 - shares) @ np.log(reciprocal)
        return -float(fit) / count - float(volume), depth, step, density

    before, depth, step, density = cost(facets)
    on_facet = 1 - step / density
    slope = ((1 - on_facet) * _STEP_SLOPE * (1 - step) - on_facet * depth.clip(-10, 10)) * sharpness
    ascent = (
        slope @ lifted.T / count + inverse.T - np.outer(widths, inverse @ ((1 - shares) / widths))
    )
    ascent[:, :-1] -= np.sum(ascent * facets, axis=1)[:, None] * facets[:, :-1]
    curvature = slope * slope + (widths**2).astype(np.float32)[:, None] * size
    information = np.array([(lifted * row) @ lifted.T for row in curvature], float) / count
    normals = facets * (np.arange(size) < size - 1)
    bordered = np.zeros((size, size + 1, size + 1))
    bordered[:, :size, :size] = information
    bordered[:, :size, size] = bordered[:, size, :size] = normals
    move = np.linalg.solve(bordered, np.pad(ascent, ((0, 0), (0, 1)))[:, :, None])[:, :size, 0]

    travel = np.sqrt(np.mean(np.square(move @ lifted[:, ::8]), axis=1))
    longest = 0.3 / max(float(np.max(travel / spread)), 1e-6)
    length, best, after = min(1.0, longest), facets, before
    while (
        1e-3 * min(1.0, longest) < length <= longest
    ):  # Lengthen a step that helps, and shorten one that does not.
        trial = _normalised(facets + length * move)
        if (value := cost(trial)[0]) < after:
            best, after = trial, value
            if length < 1:
                break
            length *= 3
        elif best is facets:
            length /= 3
        else:
            break
    updated = np.clip(on_facet.mean(axis=1, dtype=np.float64), 1e-3, 0.98) * (shares > 0)
    return best, updated, after, before - after + float(np.square(updated - shares).sum())


def _normalised(facets: Array) -> Array:
    return np.asarray(facets / np.linalg.norm(facets[:, :-1], axis=1, keepdims=True))


def _inverse_heights(facets: Array) -> Array:
    """Return one over each vertex's height above the opposite facet."""
    return np.asarray(np.linalg.inv(facets)[-1])
