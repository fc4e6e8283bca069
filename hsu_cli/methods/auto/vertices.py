"""The first estimate of the endmembers in `--preset auto`: which estimator suits the scene."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.affine import AffineProjection, Cloud
from hsu_cli.methods.auto.em import Clusters, polished
from hsu_cli.methods.auto.regions import Directions
from hsu_cli.methods.auto.search import best_clusters
from hsu_cli.methods.auto.simplex_fit import enclosing_simplex, likeliest_simplex
from hsu_cli.numerics.noise import CLEARLY
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.numerics.subspace import squared_lengths
from hsu_cli.options.settings import Vertices

_FACET_POINTS = 12_000
_FEW_REGIONS, _RESTARTS = 500, 5  # So few points leave the likelihood several maxima.
# Clusters of pure pixels leave a misfit near that of their span; on real scenes, up to 1.4 times
# it. At this multiple, so many pixels lie outside them that they must be mixtures themselves.
_SPILL = 2.0


@dataclass(frozen=True)
class Estimate:
    """Endmembers (P, R) and their `estimator`. Fitted `clusters` come with their `runners_up`."""

    vertices: Array
    estimator: Vertices
    clusters: Clusters | None = None
    runners_up: Sequence[Clusters] = ()


def estimate_vertices(
    cloud: Cloud,
    subspace: SignalSubspace,
    materials: int,
    seeds: Array | None,
    choice: Vertices,
    quick: bool = False,
) -> Estimate:
    """Estimate the endmembers as suits the scene. `seeds` replace the estimator's search."""
    regions, clustered = cloud.regions, None
    if materials == 1:
        return Estimate(regions.means @ regions.sizes[:, None] / regions.sizes.sum(), "clusters")
    if choice == "clusters" or (choice == "auto" and subspace.variable):
        data = Directions.of(regions)
        if seeds is None:
            best, others = best_clusters(data, materials)
        else:
            best, others = polished(data, Clusters.at(seeds)), []
        clustered = Estimate(best.spectra, "clusters", best, others)
        if choice == "clusters" or _spill(data, best.spectra) < _SPILL:
            return clustered

    affine = AffineProjection(cloud, materials)
    corners = affine.extremes() if seeds is None else affine.flatten(seeds)
    pure, all_pure = affine.densest_near(corners)
    if choice == "corners" or (choice == "auto" and all_pure and affine.encloses(pure)):
        return Estimate(affine.lift(pure), "corners")
    # Counted once, a large region could be outvoted by specks; by its area, it would outvote all.
    votes = np.cbrt(regions.sizes).round().astype(int)
    counted = np.repeat(np.arange(len(votes)), votes)
    counted = counted[:: -(-len(counted) // _FACET_POINTS)]
    points, precision = affine.points[:, counted], affine.precision[counted]
    rough = enclosing_simplex(points, corners)
    restarts = 0 if quick or seeds is not None or len(votes) > _FEW_REGIONS else _RESTARTS
    fitted = None if rough is None else likeliest_simplex(points, precision, rough, restarts)
    if fitted is not None:
        return Estimate(affine.lift(fitted), "facets")
    # The simplex is too flat against the noise for its facets to be placed.
    if clustered and subspace.scatter > 2 * CLEARLY * subspace.noise:
        return clustered
    if rough is None or subspace.variable or affine.crowds(pure):
        return Estimate(affine.lift(pure), "corners")
    return Estimate(affine.lift(affine.deflate(rough)), "facets")


def _spill(data: Directions, vertices: Array) -> float:
    """Return the misfit of mixtures, as a multiple of the misfit with negative amounts allowed."""
    off_span = 1 - squared_lengths(np.linalg.qr(vertices).Q.T @ data.points)
    residuals = np.array([data.squared_residuals(vertices), off_span]) + data.scatter
    mixed, spanned = residuals @ data.signal
    return float(np.sqrt(mixed / max(spanned, 1e-30)))
