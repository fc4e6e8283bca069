"""The penalty on the maps in (11a): a smoothed total variation (16)."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from hsu_cli.base.arrays import Array


class Prior(Protocol):
    """A penalty on maps (R, rows, cols); `curvature` bounds its Hessian from above."""

    @property
    def curvature(self) -> float: ...

    def value(self, maps: Array) -> float: ...

    def add_gradient(self, maps: Array, out: Array) -> None: ...


class TotalVariation:
    """theta * sum (d^2 + epsilon)^(q/2) over the differences d = H_x s and H_y s, as in (16).

    A difference that touches a masked pixel does not count, nor one between opposite edges of the
    image unless it is `circular`, as in the paper.
    """

    Q = 0.5
    EPSILON = 1e-3

    def __init__(self, weight: float, valid: Array, circular: bool = False) -> None:
        self._weight = weight
        down, across = ((valid & np.roll(valid, -1, axis)).astype(np.float32) for axis in (0, 1))
        if not circular:
            down[-1], across[:, -1] = 0, 0
        self._edges = {0: down, 1: across}
        self.curvature: float = 8 * self.Q * weight * self.EPSILON ** (self.Q / 2 - 1)

    def value(self, maps: Array) -> float:
        total = 0.0
        for image in maps:
            for axis, edges in self._edges.items():
                terms = _difference(image, axis, 1)
                terms *= terms
                terms += self.EPSILON
                np.sqrt(np.sqrt(terms, out=terms), out=terms)
                terms *= edges
                total += float(terms.sum())
        return self._weight * total

    def add_gradient(self, maps: Array, out: Array) -> None:
        for image, gradient in zip(maps, out, strict=True):
            for axis, edges in self._edges.items():
                slope = _difference(image, axis, 1)
                root = slope * slope
                root += self.EPSILON
                np.sqrt(root, out=root)
                root *= np.sqrt(root)
                slope /= root
                slope *= self.Q * self._weight
                slope *= edges
                gradient += _difference(slope, axis, -1)


def _difference(image: Array, axis: int, shift: int) -> Array:
    """Return x[i] - x[i + shift], circularly: H x for shift 1 and its adjoint for -1."""
    result = np.empty(image.shape, image.dtype)
    flat, out, step = image.ravel(), result.ravel(), 1 if axis else image.shape[1]
    here, there = (slice(None, -step), slice(step, None))[::shift]
    np.subtract(flat[here], flat[there], out=out[here])
    # In the last line the run above has wrapped to the wrong place, or not at all.
    last, first = (-1, 0)[::shift]
    result.swapaxes(0, axis)[last] = image.take(last, axis) - image.take(first, axis)
    return result
