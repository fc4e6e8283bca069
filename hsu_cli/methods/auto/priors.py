"""The penalties that we add to the paper's objective."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.gradpapa.priors import TotalVariation


@dataclass(frozen=True)
class Anchor:
    """1/2 trace((C - C0) K (C - C0)^T), which holds the endmembers near an estimate C0."""

    endmembers: Array
    stiffness: Array

    def value(self, endmembers: Array) -> float:
        offset = endmembers - self.endmembers
        return 0.5 * float(np.vdot(offset @ self.stiffness, offset))


@dataclass(frozen=True)
class ClaimedArea:
    """sum of cost * s: a pixel pays for the area that its materials would have to cover.

    This is an exponential prior on the amounts. With free brightness it is what keeps a dark
    material from standing in for shade, since a little of its signal claims much area.
    """

    costs: Array
    curvature: float = 0.0

    def value(self, maps: Array) -> float:
        return float(np.einsum("rij,rij->ri", self.costs, maps).sum(dtype=np.float64))

    def add_gradient(self, maps: Array, out: Array) -> None:
        out += self.costs


class Sparsity:
    """sum of scale^2 (1 - exp(-rate s)), which snaps abundances under about 1 / rate to zero.

    `rates` is (R, 1, 1), or has a value for each map and pixel. The penalty is concave, so it adds
    no curvature.
    """

    curvature = 0.0

    def __init__(self, scale: float, rates: Array) -> None:
        self._height = scale**2
        self._rate = rates.astype(np.float32)

    def value(self, maps: Array) -> float:
        return self._height * (maps.size - float(self._decay(maps).sum(dtype=np.float64)))

    def add_gradient(self, maps: Array, out: Array) -> None:
        slope = self._decay(maps)
        slope *= self._height * self._rate
        out += slope

    def _decay(self, maps: Array) -> Array:
        exponent: Array = maps * -self._rate
        return np.exp(exponent.clip(-30, 0, out=exponent), out=exponent)


def likely_tv_weight(maps: Array, valid: Array) -> float:
    """Return the TV weight, for unit noise, under which maps as rough as these are most likely.

    For a density exp(-w f(s)) in n unknowns, the mean of w <s, grad f> is n.
    """
    gradient = np.zeros_like(maps)
    TotalVariation(1.0, valid).add_gradient(maps, gradient)
    if not gradient.any():
        return 0.0
    unknowns = (len(maps) - 1) * int(valid.sum())
    return unknowns / max(float(np.sum(maps * gradient, dtype=np.float64)), 1e-3 * unknowns, 1e-9)
