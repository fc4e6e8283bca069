"""The penalty on the maps in (11a): a smoothed total variation (16)."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from hsu_cli.base.arrays import Array


class MapPenalty(Protocol):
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

    Q = 0.5  # The paper's exponent.
    EPSILON = 1e-3  # The paper's smoothing, which gives the penalty a gradient at d = 0.

    def __init__(self, weight: float, valid: Array, circular: bool = False) -> None:
        self._weight = weight
        down, across = ((valid & np.roll(valid, -1, axis)).astype(np.float32) for axis in (0, 1))
        if not circular:
            down[-1] = across[:, -1] = 0
        self._edges = {0: down, 1: across}
        self._edge_weights = {axis: self.Q * weight * edges for axis, edges in self._edges.items()}
        self.curvature: float = 8 * self.Q * weight * self.EPSILON ** (self.Q / 2 - 1)

    def value(self, maps: Array) -> float:
        total = 0.0
        for image in maps:
            for axis, edges in self._edges.items():
                terms = _difference(image, axis, 1)
                terms *= terms
                terms += self.EPSILON
                np.sqrt(np.sqrt(terms, out=terms), out=terms)  # The power q/2.
                terms *= edges
                total += float(terms.sum())
        return self._weight * total

    def add_gradient(self, maps: Array, out: Array) -> None:
        for image, gradient in zip(maps, out, strict=True):
            for axis, edge_weights in self._edge_weights.items():
                slope = _difference(image, axis, 1)
                divisor = slope * slope
                divisor += self.EPSILON
                np.sqrt(divisor, out=divisor)
                divisor *= np.sqrt(divisor)  # The power 1 - q/2.
                slope /= divisor
                slope *= edge_weights
                gradient += _difference(slope, axis, -1)


def _difference(image: Array, axis: int, shift: int) -> Array:
    """Return x[i] - x[i + shift], circularly: H x for shift 1 and its adjoint for -1."""
    differences = np.empty(image.shape, image.dtype)
    # One subtraction over the flattened image is faster than one for each row.
    flat = image.ravel()
    stride = 1 if axis else image.shape[1]
    head = slice(None, -stride)
    tail = slice(stride, None)
    pixels, neighbours = (head, tail) if shift == 1 else (tail, head)
    np.subtract(flat[pixels], flat[neighbours], out=differences.ravel()[pixels])
    # That leaves the line at the edge wrong or unset: its neighbours are at the opposite edge.
    edge, opposite = (-1, 0) if shift == 1 else (0, -1)
    differences.swapaxes(0, axis)[edge] = image.take(edge, axis) - image.take(opposite, axis)
    return differences
