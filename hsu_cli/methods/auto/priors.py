"""The penalties that `--preset auto` adds to the paper's objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.gradpapa.priors import TotalVariation

_MIN_EXPONENT = -30  # Smaller powers count for nothing, and subnormal numbers are slow.
_MIN_ROUGHNESS = 1e-3  # For each unknown. It bounds the TV weight of maps that are nearly flat.


@dataclass(frozen=True)
class Anchor:
    """1/2 trace((C - C0) K (C - C0)^T), which holds the endmembers C near an estimate.

    Attributes:
        endmembers: The estimate C0.
        stiffness: The matrix K (R, R).
    """

    endmembers: Array
    stiffness: Array

    def value(self, endmembers: Array) -> float:
        offset = endmembers - self.endmembers
        return 0.5 * float(np.vdot(offset @ self.stiffness, offset))


@dataclass(frozen=True)
class AreaPenalty:
    """sum of cost * s: the cost of area, linearised where each pixel is solved by itself.

    Attributes:
        costs: The cost (R, rows, cols) of each abundance.
    """

    costs: Array
    curvature: float = 0.0

    def value(self, maps: Array) -> float:
        return float(np.einsum("rij,rij->ri", self.costs, maps).sum(dtype=np.float64))

    def add_gradient(self, maps: Array, out: Array) -> None:
        out += self.costs


class SparsityPenalty:
    """sum of scale^2 (1 - exp(-rate s)), which snaps abundances under about 1 / rate to zero.

    `rates` is (R, 1, 1), or has a value for each map and pixel. The penalty is concave, so it adds
    no curvature.
    """

    curvature = 0.0

    def __init__(self, scale: float, rates: Array) -> None:
        self._weight = scale**2
        self._exponents = -rates.astype(np.float32)
        self._slopes_at_zero = -self._weight * self._exponents

    def value(self, maps: Array) -> float:
        return self._weight * (maps.size - float(self._decay(maps).sum(dtype=np.float64)))

    def add_gradient(self, maps: Array, out: Array) -> None:
        gradient = self._decay(maps)
        gradient *= self._slopes_at_zero
        out += gradient

    def _decay(self, maps: Array) -> Array:
        exponent: Array = maps * self._exponents
        return np.exp(exponent.clip(_MIN_EXPONENT, 0, out=exponent), out=exponent)


def likely_tv_weight(maps: Array, valid: Array) -> float:
    """Return the TV weight, for unit noise, under which maps as rough as these are most likely.

    For a density exp(-w f(s)) in n unknowns, the mean of w <s, grad f> is n.
    """
    gradient = np.zeros_like(maps)
    TotalVariation(1.0, valid).add_gradient(maps, gradient)
    if not gradient.any():
        return 0.0
    unknowns = (len(maps) - 1) * int(valid.sum())
    roughness = float(np.sum(maps * gradient, dtype=np.float64))
    return unknowns / max(roughness, _MIN_ROUGHNESS * unknowns, 1e-9)
