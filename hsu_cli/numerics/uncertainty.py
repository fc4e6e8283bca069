"""How far a pixel's misfit may have moved its least-squares abundances.

The part of a pixel's disturbance that mimics a change of abundances cannot be seen. It is taken to
be as strong as the part that can, and is propagated through the solve on the pixel's support.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.fcls import restrict_to_supports, with_sum_constraint
from hsu_cli.numerics.subspace import column_blocks

# An absent material enters for half of the disturbances, and then only from its bound. So it has
# this share of the variance that it would have if it were present.
_ABSENT_SHARE = 0.25
_MAX_VARIANCE = 1 / 8  # The variance of a fraction about which a pixel says nothing.
_PROBE_NOISE = 1e-5  # So small a disturbance leaves every variance far below that.


@dataclass(frozen=True)
class ErrorPropagation:
    """The first-order propagation of a pixel's residual into errors of its abundances.

    Attributes:
        gram: C^T C, in weighted bands.
        gain: A pixel's disturbance in each direction of the weighted bands, per unit of its RMS
            residual.
        free: Whether brightness is free, so that the amounts need not sum to one.
        sums: The matrix (materials, endmembers) that adds the abundances of each material.
    """

    gram: Array
    gain: float
    free: bool
    sums: Array

    def __call__(self, abundances: Array, residual: Array, brightness: Array) -> Array:
        """Return the standard deviation (materials, N) of each material's fraction."""
        size = len(self.gram)
        deviations = np.empty((len(self.sums), len(residual)), np.float32)
        for block in column_blocks(len(residual), min(max(2**19 // size**2, 64), 2**15)):
            fractions = abundances[:, block]
            supports, support_of_pixel = _distinct_supports(fractions > 0)
            variance, covariance = (
                by_support.T.take(support_of_pixel, axis=1)
                for by_support in self._covariances(supports)
            )
            if self.free:  # Dividing by the amounts' sum passes its error on.
                shares = self.sums @ fractions if len(self.sums) < size else fractions
                variance += shares * (shares * covariance.sum(axis=0) - 2 * covariance)
            noise = self.gain * residual[block].astype(float) / np.maximum(brightness[block], 1e-6)
            variance = variance.clip(0, 1e12) * np.square(noise.clip(0, 1e6), dtype=np.float32)
            deviations[:, block] = np.sqrt(variance / (1 + variance / _MAX_VARIANCE))
        return deviations

    def implied_residual(self, abundances: Array, deviations: Array) -> Array:
        """Return the residual (N,) that gives these deviations at a brightness of one."""
        ones = np.ones(abundances.shape[1])
        probe = _PROBE_NOISE / self.gain
        per_probe = _unsaturated(self(abundances, probe * ones, ones))
        # A deviation near its limit says little, so the materials count by what they have left.
        weights = np.square(1 - np.square(deviations, dtype=float) / _MAX_VARIANCE)
        ratios = (weights * _unsaturated(deviations)).sum(axis=0) / np.maximum(
            (weights * per_probe).sum(axis=0), 1e-60
        )
        return np.asarray(probe * np.sqrt(ratios))

    def _covariances(self, supports: Array) -> tuple[Array, Array]:
        """Return the variance of each material's amount, and its covariance with the total amount.

        Both are (supports, materials), under unit white noise.
        """
        size = len(self.gram)
        sums = self.sums.astype(float)
        system = self.gram + 1e-10 * np.trace(self.gram) / size * np.eye(size)
        if not self.free:
            system = with_sum_constraint(system)
            sums = np.pad(sums, ((0, 0), (0, 1)))
            # Nothing sums to one on an empty support, such as a masked pixel's.
            supports = supports | ~supports.any(axis=1, keepdims=True)
            supports = np.pad(supports, ((0, 0), (0, 1)), constant_values=True)
        # Of many endmembers, a pixel has few. So each system is cut down to the largest support.
        largest = max(supports.sum(axis=1).max(), 1)
        kept = np.argsort(~supports, axis=1, kind="stable")[:, :largest]
        used = np.take_along_axis(supports, kept, axis=1)
        kept_sums = sums.T[kept]
        systems = restrict_to_supports(system[kept[:, :, None], kept[:, None, :]], used)
        inverse = np.linalg.inv(systems) * (used[:, :, None] & used[:, None, :])

        # Letting an absent endmember in displaces the present ones, and adds a term of rank one.
        displaced = inverse @ system[kept]
        curvature = system.diagonal() - np.einsum("skj,skj->sj", system[kept], displaced)
        entering = sums - kept_sums.mT @ displaced
        entering *= np.sqrt(np.where(supports, 0, _ABSENT_SHARE) / curvature.clip(1e-15))[:, None]

        solved = inverse @ kept_sums
        variance = np.einsum("skg,skg->sg", kept_sums, solved)
        variance += np.einsum("sgj,sgj->sg", entering, entering)
        covariance = np.einsum("skg,sk->sg", kept_sums, solved.sum(axis=2))
        covariance += np.einsum("sgj,sj->sg", entering, entering.sum(axis=1))
        return variance.astype(np.float32), covariance.astype(np.float32)


def _unsaturated(deviations: Array) -> Array:
    """Return the variances as they were before they were held under their limit."""
    variances = np.square(deviations, dtype=float)
    return np.asarray(variances / np.maximum(1 - variances / _MAX_VARIANCE, 1e-7))


def _distinct_supports(present: Array) -> tuple[Array, Array]:
    """Return the distinct columns of flags (endmembers, N) as rows, and each pixel's row.

    A sum of random keys tells them apart much faster than sorting the columns would.
    """
    codes = np.random.default_rng(0).random(len(present)) @ present
    distinct_codes = np.unique(codes)
    support_of_pixel = np.searchsorted(distinct_codes, codes)
    examples = np.empty(len(distinct_codes), int)
    examples[support_of_pixel] = np.arange(len(support_of_pixel))
    return present[:, examples].T, support_of_pixel
