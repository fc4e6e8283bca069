"""How far a pixel's misfit may have moved its least-squares abundances.

The part of a pixel's disturbance that mimics a change of abundances cannot be seen. It is taken to
be as strong as the part that can, and is propagated through the solve on the pixel's support.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import column_blocks

# An absent material enters for half of the disturbances, and then only from its bound.
_ABSENT = 0.25
_IGNORANCE = 1 / 8  # The variance of a fraction about which a pixel says nothing.


@dataclass(frozen=True)
class Propagation:
    """`gram` is C^T C in weighted bands. In those, a pixel is disturbed in each direction by
    `gain` times its RMS residual. With `free` brightness, amounts need not sum to one.
    The errors are those of the `sums` (materials, endmembers) of the abundances."""

    gram: Array
    gain: float
    free: bool
    sums: Array

    def __call__(self, abundances: Array, residual: Array, brightness: Array) -> Array:
        """Return the standard deviation (materials, N) of each sum."""
        size = len(self.gram)
        deviations = np.empty((len(self.sums), len(residual)), np.float32)
        keys = np.random.default_rng(0).random(size)  # Each support gets a sum of its own.
        for block in column_blocks(len(residual), min(max(2**19 // size**2, 64), 2**15)):
            fractions = abundances[:, block]
            present = fractions > 0
            codes = keys @ present
            supports = np.unique(codes)
            kind = np.searchsorted(supports, codes)
            first = np.empty(len(supports), int)
            first[kind] = np.arange(len(kind))
            variance, cross = (
                own.T.take(kind, axis=1) for own in self._covariances(present[:, first].T)
            )
            if self.free:  # Dividing by the amounts' sum passes its error on.
                shares = self.sums @ fractions if len(self.sums) < size else fractions
                variance += shares * (shares * cross.sum(axis=0) - 2 * cross)
            noise = self.gain * residual[block].astype(float) / np.maximum(brightness[block], 1e-6)
            variance = variance.clip(0, 1e12) * np.square(noise.clip(0, 1e6), dtype=np.float32)
            deviations[:, block] = np.sqrt(variance / (1 + variance / _IGNORANCE))
        return deviations

    def _covariances(self, present: Array) -> tuple[Array, Array]:
        """For each support, return the sums' variances under unit white noise, (supports, sums).

        Also return their covariances with the sum of all amounts.
        """
        size, sums = len(self.gram), self.sums.astype(float)
        system = self.gram + 1e-10 * np.trace(self.gram) / size * np.eye(size)
        if not self.free:
            system, sums = np.pad(system, (0, 1), constant_values=1), np.pad(sums, ((0, 0), (0, 1)))
            system[size, size] = 0
            present = np.pad(present | ~present.any(axis=1, keepdims=True), ((0, 0), (0, 1)))
            present[:, size] = True
        # Of many endmembers, a pixel has few. So each system is cut down to the largest support.
        index = np.argsort(~present, axis=1, kind="stable")[:, : max(present.sum(axis=1).max(), 1)]
        used = np.take_along_axis(present, index, axis=1)
        both, own = used[:, :, None] & used[:, None, :], sums.T[index]
        small = system[index[:, :, None], index[:, None, :]]
        inverse = np.linalg.inv(np.where(both, small, np.eye(index.shape[1]))) * both
        # Letting an absent material in adds a term of rank one.
        displaced = inverse @ system[index]
        curvature = system.diagonal() - np.einsum("skj,skj->sj", system[index], displaced)
        entries = sums - own.mT @ displaced
        entries *= np.sqrt(_ABSENT * ~present / curvature.clip(1e-15))[:, None, :]
        solved = inverse @ own
        variance = np.einsum("skg,skg->sg", own, solved) + np.einsum(
            "sgj,sgj->sg", entries, entries
        )
        cross = np.einsum("skg,sk->sg", own, solved.sum(axis=2))
        cross += np.einsum("sgj,sj->sg", entries, entries.sum(axis=1))
        return variance.astype(np.float32), cross.astype(np.float32)
