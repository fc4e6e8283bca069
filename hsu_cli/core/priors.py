"""Smooth penalties on the abundance maps."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from hsu_cli.core.types import Array


class Prior(Protocol):
    """A penalty on maps (R, rows, cols); `curvature` bounds its Hessian from above."""

    curvature: float

    def value(self, maps: Array) -> float: ...

    def add_gradient(self, maps: Array, out: Array) -> None: ...


class TotalVariation:
    """weight * sum (d^2 + epsilon)^(q/2) over circular differences d along both axes, q = 1/2.

    A difference that touches a masked pixel does not count.
    """

    Q = 0.5
    EPSILON = 1e-3

    def __init__(self, weight: float, valid: Array) -> None:
        self._weight = weight
        self._edges = {
            axis: None if valid.all() else (valid & np.roll(valid, -1, axis)).astype(np.float32)
            for axis in (-2, -1)
        }
        self.curvature: float = 8 * self.Q * weight * self.EPSILON ** (self.Q / 2 - 1)

    def value(self, maps: Array) -> float:
        total = 0.0
        for image in maps:
            for axis, edges in self._edges.items():
                terms = _difference(image, axis, 1)
                terms *= terms
                terms += self.EPSILON
                np.sqrt(np.sqrt(terms, out=terms), out=terms)
                if edges is not None:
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
                if edges is not None:
                    slope *= edges
                gradient += _difference(slope, axis, -1)


def _difference(image: Array, axis: int, shift: int) -> Array:
    """Return x[i] - x[i + shift], circularly: H x for shift 1 and its adjoint for -1."""
    shifted = np.roll(image, -shift, axis)
    return np.subtract(image, shifted, out=shifted)
