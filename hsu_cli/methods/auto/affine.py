"""The R - 1 dimensions in which mixtures fill a simplex."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.regions import Regions
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import principal_axes, squared_lengths


@dataclass(frozen=True)
class Cloud:
    """Regions in the subspace, a pixel's `noise` deviation, and whether brightness is `free`.

    A region's mean has less noise only if that is `independent` from pixel to pixel.
    """

    regions: Regions
    noise: float
    free: bool
    independent: bool

    @property
    def scores(self) -> Array:
        return self.regions.means


def brightness_of(scores: Array) -> Array:
    """Return the first component: the length along the scene's mean direction, kept above zero."""
    return np.asarray(np.maximum(scores[0], 0.1 * np.sqrt(squared_lengths(scores)) + 1e-6))


class AffineProjection:
    """A cloud as `points` (R - 1, N), whose noise has the deviation 1 / `precision`.

    With free brightness, pixels are first scaled onto a plane across their mean direction.
    """

    def __init__(self, cloud: Cloud, materials: int) -> None:
        self._cloud = cloud
        self._size = materials if cloud.free else len(cloud.scores)
        self._brightnesses = brightness = self._brightness(cloud.scores)
        self.precision = brightness * np.sqrt(cloud.regions.sizes if cloud.independent else 1)
        scaled = cloud.scores[: self._size] / brightness
        weights = brightness**2 / np.sum(brightness**2)
        self._centre = (scaled @ weights)[:, None].astype(np.float64)
        offsets = (scaled - self._centre.astype(np.float32)) * np.sqrt(weights)
        self._axes = principal_axes((offsets @ offsets.T).astype(np.float64))[1][:, : materials - 1]
        self.points = self.flatten(cloud.scores)

    def flatten(self, scores: Array) -> Array:
        scaled = scores[: self._size] / self._brightness(scores)
        return np.asarray((self._axes.T @ scaled - self._axes.T @ self._centre) / self._cloud.noise)

    def lift(self, corners: Array) -> Array:
        """Return the endmembers at these points; if free, scaled so that amounts sum near one."""
        spectra = self._centre + self._axes @ corners * self._cloud.noise
        if self._cloud.free:
            amounts = np.linalg.lstsq(spectra, self._cloud.scores[: self._size])[0].clip(0)
            gains = np.linalg.lstsq(amounts.T, np.ones(amounts.shape[1]))[0]
            spectra = spectra / np.maximum(gains, 0.1 * np.abs(gains).mean())
        return np.pad(spectra, ((0, len(self._cloud.scores) - self._size), (0, 0)))

    def extremes(self) -> Array:
        """Return SPA's picks. Points that are noisier than most are drawn in."""
        # Evening out the axes, as far as they stand above the noise, makes SPA's picks surer.
        scales = 1 / np.sqrt(self.points.var(axis=1, keepdims=True) + 25)
        points = self.points * scales
        lengths = np.sqrt(squared_lengths(points))
        typical = np.average(self.precision, weights=self._cloud.regions.sizes)
        margin = 3 * scales.max() * np.maximum(1 / self.precision - 1 / typical, 0)
        points *= np.maximum(1 - margin / np.maximum(lengths, 1e-9), 0.01)
        lifted = np.vstack([points, np.full(len(lengths), lengths.max())])
        return np.asarray(self.points[:, spa(lifted, len(lifted))])

    def densest_near(self, corners: Array) -> tuple[Array, bool]:
        """Move each corner to the centre of its cluster of pure pixels, if it has one.

        That is the mean of the points that noise could have scattered from it. With no cluster,
        the mean keeps sliding inwards, and the corner stays where it was.
        Also say whether every corner had one.
        """
        radius, centres = 2 * len(corners) + 4, corners
        for _ in range(4):
            gaps = np.array([squared_lengths(self.points - c[:, None]) for c in centres.T])
            near = (gaps * self._brightnesses**2 < radius) & (gaps == gaps.min(axis=0))
            near = near * self._cloud.regions.sizes
            last, centres = (
                centres,
                (self.points @ near.T + 1e-6 * centres) / (near.sum(axis=1) + 1e-6),
            )
        settled = (squared_lengths(centres - last) < 0.2**2) & (near.sum(axis=1) >= 5)
        return np.where(settled, centres, corners), bool(settled.all())

    def crowds(self, corners: Array) -> bool:
        """Say whether far more points are nearly pure than in an evenly filled simplex."""
        step, size = max(self.points.shape[1] // 4000, 1), corners.shape[1]
        pure = fcls(corners, self.points[:, ::step]).max(axis=0) > 0.8
        share = np.average(pure, weights=self._cloud.regions.sizes[::step])
        return bool(share > 0.05 + size * 0.2 ** (size - 1))

    def deflate(self, corners: Array) -> Array:
        """Shrink a simplex that noise has swollen, to no more than the signal can fill evenly."""
        size, total = corners.shape[1], self.points.var(axis=1, keepdims=True).clip(1e-30)
        signal = np.maximum(total - np.mean(self.precision**-2.0), 0.01 * total)
        left, lengths, right = np.linalg.svd(corners / np.sqrt(total), full_matrices=False)
        even = np.sqrt(size * (size + 1))  # The singular values of a simplex with unit covariance.
        return np.asarray(np.sqrt(signal) * (left * lengths.clip(0, even) @ right))

    def encloses(self, corners: Array) -> bool:
        """Say whether nearly all points lie inside these corners, up to their noise."""
        facets = np.linalg.pinv(np.vstack([corners, np.ones(corners.shape[1])]))
        facets /= np.linalg.norm(facets[:, :-1], axis=1, keepdims=True).clip(1e-30)
        depths = (facets[:, :-1] @ self.points + facets[:, -1:]).min(axis=0)
        outside = depths * self._brightnesses < -4
        return bool(np.average(outside, weights=self._cloud.regions.sizes) < 0.002)

    def _brightness(self, scores: Array) -> Array:
        return brightness_of(scores) if self._cloud.free else np.ones(scores.shape[1], np.float32)
