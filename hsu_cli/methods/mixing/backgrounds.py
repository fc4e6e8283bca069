"""Smooth backgrounds: an additive baseline under peaks, and a continuum above absorptions.

y = Q b + C s + noise,   or for a continuum   -log y = Q b + C s + noise

The columns of Q are polynomials, and each pixel has its b. Projecting Q out, by P, leaves a linear
mixture exactly, but one with negative values. So a smooth part Q R P y is put back, which brings
the spectra's lower envelope to zero. R is one matrix for the scene, so the mixing stays linear.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.base import BLOCK_PIXELS, Mixing
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.noise import components_above_noise, noise_level
from hsu_cli.numerics.subspace import (
    column_blocks,
    principal_axes,
    second_moment,
    squared_lengths,
    unit_columns,
)

_MAX_DEGREE = 14  # A baseline is then whatever is broader than about a sixth of the range.
_BANDS_PER_TERM = 8  # With fewer, the polynomial would leave too little of the peaks.
_WEIGHT_ABOVE = 0.003  # The weight of values that lie above an envelope (Eilers 2003).
_ENVELOPE_ITERATIONS = 12  # Reweightings, by which the envelope has settled.
_SAMPLE_PIXELS = 1000  # At most so many pixels are measured,
_SAMPLE_PIXELS_PER_BAND = 4  # or so many for each band, if that is more.
_DARKEST_SHARE = 0.01  # Of a spectrum's peak. The logarithm of less is mostly noise.
_MIN_DEPTH = 0.005  # A pixel with no deeper absorption is featureless.
_NOISE_SPAN = 6.0  # Deviations from the top of pure noise to its bottom, which looks like a depth.
_MIN_SMOOTH_BANDS = 12  # With fewer, the steps from band to band are the features, not the noise.
_MEDIAN_FOURTH_DIFFERENCE = 5.64  # Its size for normal noise, in deviations.
_MAX_NEGATIVE_SHARE = 0.1  # Of the values. Noise makes no more of them negative in reflectance.
_MAX_UNEXPLAINED = 0.1  # Of a pixel's absorption, in energy. Samples of one mineral differ so much.
_NOISE_MARGIN = 2.0  # On the noise's variance, which one pixel shows only roughly.


@dataclass(frozen=True, kw_only=True)
class Background(Mixing):
    """A transform that discounts a smooth background in each pixel.

    Attributes:
        basis: Q (bands, terms), the orthonormal polynomials.
        restoring_matrix: R (terms, bands), which gives the smooth part that is put back.
    """

    basis: Array
    restoring_matrix: Array

    @classmethod
    def from_degree(cls, axis: Array, ranges: Sequence[Array], degree: int) -> Self:
        """Return a background with a separate polynomial for each flagged range of bands."""
        positions = (axis - axis.min()) / (np.ptp(axis) or 1) * 2 - 1
        terms = np.polynomial.legendre.legvander(positions, degree)
        basis = np.linalg.qr(np.hstack([terms * flags[:, None] for flags in ranges])).Q
        return cls(basis=basis, restoring_matrix=np.zeros(basis.T.shape))

    def forward(self, values: Array) -> Array:
        detail = self._detail(self._additive_form(values))
        return np.asarray(detail + self.basis @ (self.restoring_matrix @ detail))

    def pixels_for_fitting(self, pixels: Array, valid: Array) -> Array:
        """Add noise in the directions of Q, or regression between bands would find none."""
        linear = self.linear_pixels(pixels)
        columns = np.flatnonzero(valid)
        noise = self._signal_and_noise(self._detail(_sample(linear, columns)))[1]
        rng = np.random.default_rng(0)
        for block in column_blocks(len(columns), BLOCK_PIXELS):
            draws = rng.normal(0, noise, (len(self.restoring_matrix), len(columns[block])))
            linear[:, columns[block]] += (self.basis @ draws).astype(np.float32)
        return linear

    def fit(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        """Fit R to the known spectra, and in a blind run also to the pixels without their noise."""
        details = []
        if known is not None:
            details.append(self._detail(self._additive_form(known)))
        if blind:
            detail = self._detail(self._additive_form(_sample(pixels)))
            axes = self._signal_and_noise(detail)[0]
            details.append(axes @ (axes.T @ detail))
        examples = np.hstack([detail / (np.linalg.norm(detail) or 1) for detail in details])
        restoring = np.linalg.lstsq(examples.T, -self._envelope(examples).T, rcond=1e-4)[0]
        return replace(self, restoring_matrix=restoring.T)

    def resample(self, matrix: Array) -> tuple[Self, Array]:
        averaging = matrix / matrix.sum(axis=1, keepdims=True)
        basis, triangle = np.linalg.qr(averaging @ self.basis)
        restoring = triangle @ self.restoring_matrix @ np.linalg.pinv(averaging, rcond=0.1)
        return replace(self, basis=basis, restoring_matrix=restoring), matrix

    def _additive_form(self, values: Array) -> Array:
        """Return values in the form in which the background adds to the mixture."""
        return values

    def _detail(self, values: Array) -> Array:
        """Return P y: the values with the polynomials projected out."""
        return np.asarray(values - self.basis @ (self.basis.T @ values))

    def _signal_and_noise(self, detail: Array) -> tuple[Array, float]:
        """Return the principal axes of the signal in P y, and the deviation of its noise."""
        count = detail.shape[1]
        energies, axes = principal_axes(second_moment(detail) / count)
        energies = energies[: -len(self.restoring_matrix)].clip(1e-300)
        signal = components_above_noise(energies, count)[0]
        return axes[:, :signal], noise_level(energies, count, signal)

    def _envelope(self, values: Array) -> Array:
        """Return the coefficients of each column's lower envelope, by asymmetric least squares."""
        terms = len(self.restoring_matrix)
        coefficients = self.basis.T @ values
        outer_products = (self.basis[:, :, None] * self.basis[:, None]).reshape(-1, terms**2)
        for _ in range(_ENVELOPE_ITERATIONS):
            weights = np.where(values > self.basis @ coefficients, _WEIGHT_ABOVE, 1)
            systems = (weights.T @ outer_products).reshape(-1, terms, terms)
            right_sides = (weights * values).T @ self.basis
            coefficients = np.linalg.solve(systems, right_sides[..., None])[..., 0].T
        return np.asarray(coefficients)


@dataclass(frozen=True, kw_only=True)
class Baseline(Background):
    """A background that is added to each pixel, such as fluorescence."""

    MEANING = "A smooth baseline was discounted in each spectrum."
    kind: Literal["baseline"] = "baseline"

    @classmethod
    def from_axis(cls, axis: Array) -> Self:
        """Return the baseline for bands at these positions."""
        degree = min(len(axis) // _BANDS_PER_TERM - 1, _MAX_DEGREE)
        if degree < 1:
            raise HsuError(
                f"--baseline needs at least {2 * _BANDS_PER_TERM} bands to tell peaks from a "
                f"background, but there are {len(axis)}."
            )
        return cls.from_degree(axis, [np.ones(len(axis))], degree)

    def reconstruct(self, modelled: Array, pixels: Array) -> Array:
        return np.asarray(pixels - self._detail(pixels - modelled))


@dataclass(frozen=True, kw_only=True)
class Continuum(Background):
    """A parabola in absorbance, for brightness, slope and the wings of distant absorptions.

    Materials are scaled to the same absorption, so fractions are shares of it. For a solver whose
    fractions must sum to one, so are the pixels.

    Attributes:
        typical_absorption: The pixels' median absorption, if they are scaled.
        noise: A typical pixel's noise, relative to its mean. A dark pixel has more.
        unexplained_share: Of the fitted scene's pixels with an absorption, those that no mixture
            explains. Such pixels get no material's name. In models saved by 0.3.0 it is None, and
            they do get one.
    """

    MEANING = "A fraction is a share of the absorption, not of the area. See the layer depth."
    # A mixture absorbs no more than its pure minerals, so a shallow one explains nothing deep.
    MAX_TOTAL_AMOUNT: ClassVar[float | None] = 1.0
    BRIGHTNESS = "free"
    kind: Literal["continuum"] = "continuum"
    typical_absorption: float | None = None
    noise: float = 0.0
    unexplained_share: float | None = None

    @classmethod
    def from_axis(cls, axis: Array, ranges: Sequence[Array]) -> Self:
        """Return the continuum for bands at these positions, in the flagged ranges.

        A few broad bands cannot tell a bend from a feature, so they get a straight line.
        """
        degree = 2 if min(map(np.sum, ranges)) >= _MIN_SMOOTH_BANDS else 1
        return cls.from_degree(axis, ranges, degree)

    def inverse(self, linear: Array) -> Array:
        return np.asarray(np.exp(-linear * (self.typical_absorption or 1)))

    def reconstruct(self, modelled: Array, pixels: Array) -> Array:
        linear = self.forward(pixels)
        if self.typical_absorption:
            modelled = modelled * _mean_absorption(linear)
        return np.asarray(pixels * np.exp(self._detail(linear - modelled)))

    def linear_pixels(self, pixels: Array) -> Array:
        linear = super().linear_pixels(pixels)
        if self.typical_absorption:
            linear /= _mean_absorption(linear)
        return linear

    def linear_materials(self, materials: Materials) -> Materials:
        linear = self.forward(materials.bundles.spectra)
        scaled = linear / _mean_absorption(linear)
        return replace(materials, bundles=replace(materials.bundles, spectra=scaled))

    def fit(self, pixels: Array, known: Array | None, *, blind: bool, free: bool) -> Self:
        fitted = super().fit(pixels, known, blind=blind, free=free)
        sample = _sample(pixels)
        absorption = None if free else float(np.median(_mean_absorption(fitted.forward(sample))))
        return replace(fitted, typical_absorption=absorption, noise=self.typical_noise(pixels))

    def with_materials(self, materials: Materials, pixels: Array) -> Self:
        return replace(self, unexplained_share=self.measure_unexplained(pixels, materials.bundles))

    def typical_noise(self, pixels: Array) -> float:
        """Return the `noise` of a scene, given its valid pixels."""
        return float(np.median(_noise_deviations(self._additive_form(_sample(pixels)))))

    def measure_unexplained(self, pixels: Array, bundles: Bundles) -> float:
        """Return the `unexplained_share` of a scene, given its valid pixels."""
        sample = _sample(pixels)
        absorbing = sample[:, self.is_informative(sample)]
        return float(self._is_unexplained(absorbing, bundles).mean()) if absorbing.size else 0.0

    def resample(self, matrix: Array) -> tuple[Self, Array]:
        """Absorbance does not depend on the units, so its bands are only averaged.

        The noise on other bands is that of another cube, in which it must be measured.
        """
        return super().resample(matrix)[0], matrix / matrix.sum(axis=1, keepdims=True)

    def adjust_layers(
        self, pixels: Array, layers: dict[str, Array], materials: Materials
    ) -> dict[str, Array]:
        """Add the depth of the deepest absorption, and name no material where that is noise.

        An absorption that no mixture explains is unidentified, or has no fractions either.
        """
        depth, featureless = self._depths(pixels)
        unexplained = np.zeros_like(featureless)
        if self.unexplained_share is not None:
            unexplained = self._is_unexplained(pixels, materials.bundles) & ~featureless
        is_unidentified = np.array(
            [name == materials.unidentified_name for name in materials.names]
        )
        by_material = {}
        for name, values in layers.items():
            if values.ndim == 2:
                by_material[name] = np.where(featureless | unexplained, np.nan, values)
                if is_unidentified.any():
                    stand_in = is_unidentified[:, None] if name == "abundances" else 0
                    by_material[name][:, unexplained] = stand_in
        return {**layers, **by_material, "brightness": np.ones_like(depth), "depth": depth}

    def is_informative(self, pixels: Array) -> Array:
        return ~self._depths(pixels)[1]

    def check(self, values: Array, name: str) -> None:
        if np.count_nonzero(values < 0) > _MAX_NEGATIVE_SHARE * np.count_nonzero(values):
            raise HsuError(
                f"--continuum needs reflectance, but much of {name} is negative in its range."
            )

    def _is_unexplained(self, pixels: Array, bundles: Bundles) -> Array:
        """Flag the pixels whose absorption is unlike every mixture, whatever the solver."""
        flags = self._is_unlike_mixtures(pixels, bundles.means)
        if bundles.sizes.max() > 1:  # The classes' means are quicker, and explain most pixels.
            flags[flags] = self._is_unlike_mixtures(pixels[:, flags], bundles.spectra)
        return flags

    def _is_unlike_mixtures(self, pixels: Array, spectra: Array) -> Array:
        """Flag the pixels of which non-negative amounts of the spectra leave more than noise."""
        features = unit_columns(self._detail(self._additive_form(spectra)))
        flags = np.empty(pixels.shape[1], bool)
        for block in column_blocks(len(flags), BLOCK_PIXELS):
            detail = self._detail(self._additive_form(pixels[:, block]))
            residual = detail - features @ nonnegative_amounts(features, detail)
            noise_energy = len(detail) * _noise_deviations(residual).clip(self.noise) ** 2
            allowed = _NOISE_MARGIN * noise_energy + _MAX_UNEXPLAINED * squared_lengths(detail)
            flags[block] = squared_lengths(residual) > allowed
        return flags

    def _depths(self, pixels: Array) -> tuple[Array, Array]:
        """Return each pixel's deepest absorption, and whether noise alone could be as deep."""
        depth, noise = np.empty((2, pixels.shape[1]), np.float32)
        for block in column_blocks(len(depth), BLOCK_PIXELS):
            absorbance = self._additive_form(pixels[:, block])
            absorbance -= self.basis @ self._envelope(absorbance)
            depth[block] = -np.expm1(-absorbance.max(axis=0))
            noise[block] = _noise_deviations(absorbance)
        return depth, depth < np.maximum(_MIN_DEPTH, _NOISE_SPAN * noise.clip(self.noise))

    def _additive_form(self, values: Array) -> Array:
        """Return the absorbance relative to each column's peak; zero for a masked pixel."""
        peaks = np.maximum(values.max(axis=0).astype(float), 1e-30)
        return np.asarray(-np.log(np.maximum(values / peaks, _DARKEST_SHARE)) * (peaks > 1e-30))


def _noise_deviations(absorbance: Array) -> Array:
    """Return each column's noise, from its fourth differences, in which smooth features vanish."""
    if len(absorbance) < _MIN_SMOOTH_BANDS:
        return np.zeros(absorbance.shape[1])
    differences = np.abs(np.diff(absorbance, 4, axis=0))
    return np.asarray(np.median(differences, axis=0) / _MEDIAN_FOURTH_DIFFERENCE)


def _mean_absorption(linear: Array) -> Array:
    return np.asarray(np.maximum(linear.mean(axis=0), 1e-5))


def _sample(pixels: Array, columns: Array | None = None) -> Array:
    """Return evenly spaced pixels in float64, from these columns or from all."""
    if columns is None:
        columns = np.arange(pixels.shape[1])
    size = max(_SAMPLE_PIXELS, _SAMPLE_PIXELS_PER_BAND * len(pixels))
    return np.asarray(pixels[:, columns[:: len(columns) // size + 1]].astype(float))
