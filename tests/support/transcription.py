"""Algorithm 1 as printed: float64, full SVDs, whole-cube passes, and no code from the package.

It is the tests' oracle and the benchmarks' baseline. One correction is made: the nuclear-norm set
is a ball, so a map inside it is left alone. The variables are the paper's symbols, in lower case.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Q = 0.5
EPSILON = 1e-3


def simplex(points: Array, total: float = 1.0) -> Array:
    """Project each column onto {s >= 0, sum(s) = total}."""
    sums = np.cumsum(np.sort(points, axis=0)[::-1], axis=0) - total
    return np.maximum(points - (sums / np.arange(1, len(points) + 1)[:, None]).max(axis=0), 0)


def rank_set(rank: int) -> Callable[[Array], Array]:
    """Return the projection of one map onto the matrices of rank at most L."""

    def project(image: Array) -> Array:
        u, s, vt = np.linalg.svd(image, full_matrices=False)
        return (u[:, :rank] * s[:rank]) @ vt[:rank]

    return project


def nuclear_ball(bound: float) -> Callable[[Array], Array]:
    """Return the projection of one map onto the nuclear-norm ball."""

    def project(image: Array) -> Array:
        u, s, vt = np.linalg.svd(image, full_matrices=False)
        return image if s.sum() <= bound else (u * simplex(s[:, None], bound)[:, 0]) @ vt

    return project


def transcription(
    cube: Array,
    start: tuple[Array, Array],
    project: Callable[[Array], Array],
    theta: float = 1e-4,
    max_iter: int = 2500,
    tol: float = 1e-5,
) -> tuple[Array, Array, list[float]]:
    """Return C, S and the objective's history for a (bands, rows, cols) cube of peak 1."""
    y = cube.reshape(len(cube), -1).astype(np.float64)
    c = c_ahead = start[0].astype(np.float64)
    s = s_ahead = start[1].astype(np.float64)
    shape = (len(s), *cube.shape[1:])
    gamma = 1.0
    history = []
    for _ in range(max_iter):
        gamma_next = (1 + np.sqrt(1 + 4 * gamma**2)) / 2
        mu = (gamma - 1) / gamma_next
        gamma = gamma_next

        gram = s @ s.T
        c_next = np.maximum(c_ahead - (c_ahead @ gram - y @ s.T) / np.linalg.norm(gram, 2), 0)
        c_ahead = c_next + mu * (c_next - c)
        c = c_next

        gradient = c.T @ c @ s_ahead - c.T @ y
        lipschitz = np.linalg.norm(c, 2) ** 2
        maps = s_ahead.reshape(shape)
        for axis in (1, 2):
            d = maps - np.roll(maps, -1, axis)
            u = (d**2 + EPSILON) ** ((Q - 2) / 2)
            gradient += Q * theta * (u * d - np.roll(u * d, 1, axis)).reshape(s.shape)
            lipschitz += Q * theta * 4 * u.max()
        w = s_ahead - gradient / lipschitz
        for _ in range(50):
            w_last = w
            w = simplex(np.stack([project(m).ravel() for m in w.reshape(shape)]))
            if np.linalg.norm(w - w_last) < 1e-3 * np.linalg.norm(w_last):
                break
        s_ahead = w + mu * (w - s)
        s = w

        maps = s.reshape(shape)
        tv = sum((((maps - np.roll(maps, -1, a)) ** 2 + EPSILON) ** (Q / 2)).sum() for a in (1, 2))
        history.append(0.5 * np.linalg.norm(y - c @ s) ** 2 + theta * tv)
        if len(history) > 1 and abs(history[-1] - history[-2]) < tol * history[-2]:
            break
    return c, s, history
