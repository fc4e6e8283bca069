"""Smooth backgrounds: an additive baseline under peaks, and a continuum above absorptions.

y = Q b + C s + noise,   or for a continuum   -log y = Q b + C s + noise

The columns of Q are polynomials, and b is each pixel's own. Projecting Q out, by P, leaves a linear
mixture exactly, but one with negative values. So a smooth part Q R P y is put back, which brings
the spectra's lower envelope to zero. R is one matrix for the scene, so the mixing stays linear.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.mixing.base import Mixing
from hsu_cli.numerics.noise import components_above_noise, noise_level
from hsu_cli.numerics.subspace import column_blocks, principal_axes, second_moment

# A baseline is whatever is broader than about a sixth of the range, if it leaves enough bands.
_DEGREE, _BANDS_A_TERM = 14, 8
_ABOVE, _REWEIGHTINGS = 0.003, 12  # The weight of values above an envelope (Eilers 2003).
_MOST_TARGETS = 1000
_DARKEST = 0.01  # Of a spectrum's peak. The logarithm of less is mostly noise.
_FEATURELESS, _NOISE_DEPTH = 0.005, 6.0  # A depth, and the span of pure noise in deviations.
_SMOOTH_BANDS = 12  # With fewer, the steps from band to band are the features, not the noise.


@dataclass(frozen=True, kw_only=True)
class Background(Mixing):
    """`basis` is Q (bands, terms), which is orthonormal, and `restoring` is R (terms, bands)."""

    basis: Array
    restoring: Array

    @classmethod
    def of(cls, axis: Array, ranges: Sequence[Array], degree: int) -> Self:
        """Give each range of bands a polynomial of its own."""
        places = (axis - axis.min()) / (np.ptp(axis) or 1) * 2 - 1
        terms = np.polynomial.legendre.legvander(places, degree)
        basis = np.linalg.qr(np.hstack([terms * flags[:, None] for flags in ranges])).Q
        return cls(basis=basis, restoring=np.zeros(basis.T.shape))

    def forward(self, values: Array) -> Array:
        detail = self._projected(self._additive(values))
        return np.asarray(detail + self.basis @ (self.restoring @ detail))

    def for_fitting(self, values: Array, valid: Array) -> Array:
        """Noise is told by regression between bands, so it must fill the removed directions too."""
        linear, used = self.pixels(values), np.flatnonzero(valid)
        noise = self._components(self._projected(_some(linear, used).astype(float)))[1]
        random = np.random.default_rng(0)
        for some in column_blocks(len(used), 1024):
            draws = random.normal(0, noise, (len(self.restoring), len(used[some])))
            linear[:, used[some]] += (self.basis @ draws).astype(np.float32)
        return linear

    def adapted(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        parts = [] if known is None else [self._projected(self._additive(known))]
        if blind:
            some = _some(pixels, np.arange(pixels.shape[1])).astype(float)
            detail = self._projected(self._additive(some))
            axes = self._components(detail)[0]
            parts.append(axes @ (axes.T @ detail))
        targets = np.hstack([part / (np.linalg.norm(part) or 1) for part in parts])
        restoring = np.linalg.lstsq(targets.T, -self._envelope(targets).T, rcond=1e-4)[0]
        return replace(self, restoring=restoring.T)

    def resampled(self, matrix: Array) -> tuple[Self, Array]:
        means = matrix / matrix.sum(axis=1, keepdims=True)
        basis, change = np.linalg.qr(means @ self.basis)
        restoring = change @ self.restoring @ np.linalg.pinv(means, rcond=0.1)
        return replace(self, basis=basis, restoring=restoring), matrix

    def _additive(self, values: Array) -> Array:
        return values

    def _projected(self, values: Array) -> Array:
        return np.asarray(values - self.basis @ (self.basis.T @ values))

    def _components(self, detail: Array) -> tuple[Array, float]:
        """Return the axes of the signal in values that were projected, and their noise."""
        count = detail.shape[1]
        energies, axes = principal_axes(second_moment(detail) / count)
        energies = energies[: -len(self.restoring)].clip(1e-300)
        signal = components_above_noise(energies, count)[0]
        return axes[:, :signal], noise_level(energies, count, signal)

    def _envelope(self, values: Array) -> Array:
        """Return the terms of each spectrum's lower envelope, by asymmetric least squares."""
        size, terms = len(self.restoring), self.basis.T @ values
        products = (self.basis[:, :, None] * self.basis[:, None]).reshape(-1, size**2)
        for _ in range(_REWEIGHTINGS):
            weights = np.where(values > self.basis @ terms, _ABOVE, 1)
            systems, sides = weights.T @ products, (weights * values).T @ self.basis
            terms = np.linalg.solve(systems.reshape(-1, size, size), sides[..., None])[..., 0].T
        return np.asarray(terms)


@dataclass(frozen=True, kw_only=True)
class Baseline(Background):
    """A background that is added to each pixel, such as fluorescence."""

    MEANING = "A smooth baseline was discounted in each spectrum."
    kind: Literal["baseline"] = "baseline"

    @classmethod
    def on(cls, axis: Array) -> Self:
        if (degree := min(len(axis) // _BANDS_A_TERM - 1, _DEGREE)) < 1:
            few = f"{2 * _BANDS_A_TERM} bands to tell peaks from a background; got {len(axis)}"
            raise HsuError(f"--baseline needs {few}.")
        return cls.of(axis, [np.ones(len(axis))], degree)

    def backward(self, modelled: Array, pixels: Array) -> Array:
        return np.asarray(pixels - self._projected(pixels - modelled))


@dataclass(frozen=True, kw_only=True)
class Continuum(Background):
    """A parabola in absorbance, for brightness, slope and the wings of distant absorptions.

    Materials are scaled to the same absorption, so fractions are shares of it. For a solver whose
    fractions must sum to one, so are the pixels, whose `typical` absorption is then kept. `noise`
    is a typical pixel's, relative to its mean. A dark pixel has more.
    """

    MEANING = "A fraction is a share of the absorption, not of the area. See the layer depth."
    # A mixture absorbs no more than its pure minerals, so a shallow one explains nothing deep.
    MOST_AMOUNT = 1.0
    BRIGHTNESS = "free"
    kind: Literal["continuum"] = "continuum"
    typical: float | None = None
    noise: float = 0.0

    @classmethod
    def on(cls, axis: Array, ranges: Sequence[Array]) -> Self:
        """A few broad bands cannot tell a bend from a feature, so they get a straight line."""
        return cls.of(axis, ranges, 2 if min(map(np.sum, ranges)) >= _SMOOTH_BANDS else 1)

    def spectra(self, linear: Array) -> Array:
        return np.asarray(np.exp(-linear * (self.typical or 1)))

    def backward(self, modelled: Array, pixels: Array) -> Array:
        linear = self.forward(pixels)
        modelled = modelled * _absorption(linear) if self.typical else modelled
        return np.asarray(pixels * np.exp(self._projected(linear - modelled)))

    def pixels(self, values: Array) -> Array:
        linear = super().pixels(values)
        return np.divide(linear, _absorption(linear), out=linear) if self.typical else linear

    def materials(self, materials: Materials) -> Materials:
        linear = self.forward(materials.bundles.spectra)
        scaled = linear / _absorption(linear)
        return replace(materials, bundles=replace(materials.bundles, spectra=scaled))

    def adapted(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        adapted = super().adapted(pixels, known, blind=blind, free=free)
        some = _some(pixels, np.arange(pixels.shape[1])).astype(float)
        noise = float(np.median(_noise(self._additive(some))))
        typical = None if free else float(np.median(_absorption(adapted.forward(some))))
        return replace(adapted, typical=typical, noise=noise)

    def resampled(self, matrix: Array) -> tuple[Self, Array]:
        return super().resampled(matrix)[0], matrix / matrix.sum(axis=1, keepdims=True)

    def layers(self, pixels: Array, layers: dict[str, Array]) -> dict[str, Array]:
        """Add the deepest absorption. Where that is only noise, it has no shares."""
        depth, flat = self._depth(pixels)
        shares = {k: np.where(flat, np.nan, v) for k, v in layers.items() if v.ndim == 2}
        return {**layers, **shares, "brightness": np.ones_like(depth), "depth": depth}

    def informative(self, pixels: Array) -> Array:
        return ~self._depth(pixels)[1]

    def check(self, values: Array, name: str) -> None:
        if np.count_nonzero(values < 0) > np.count_nonzero(values) / 10:
            raise HsuError(f"--continuum needs reflectance, but much of {name} is negative there.")

    def _depth(self, pixels: Array) -> tuple[Array, Array]:
        """Return each pixel's deepest absorption, and whether noise alone could be as deep."""
        depth, noise = np.empty((2, pixels.shape[1]), np.float32)
        for some in column_blocks(len(depth), 1024):
            absorbance = self._additive(pixels[:, some])
            absorbance -= self.basis @ self._envelope(absorbance)
            depth[some], noise[some] = -np.expm1(-absorbance.max(axis=0)), _noise(absorbance)
        return depth, depth < np.maximum(_FEATURELESS, _NOISE_DEPTH * noise.clip(self.noise))

    def _additive(self, values: Array) -> Array:
        peaks = np.maximum(values.max(axis=0).astype(float), 1e-30)
        return np.asarray(-np.log(np.maximum(values / peaks, _DARKEST)) * (peaks > 1e-30))


def _noise(absorbance: Array) -> Array:
    """A fourth difference of normal noise has a median size of 5.64 deviations."""
    if len(absorbance) < _SMOOTH_BANDS:
        return np.zeros(absorbance.shape[1])
    return np.asarray(np.median(np.abs(np.diff(absorbance, 4, axis=0)), axis=0) / 5.64)


def _absorption(linear: Array) -> Array:
    return np.asarray(np.maximum(linear.mean(axis=0), 1e-5))


def _some(pixels: Array, used: Array) -> Array:
    return np.asarray(pixels[:, used[:: len(used) // max(_MOST_TARGETS, 4 * len(pixels)) + 1]])
