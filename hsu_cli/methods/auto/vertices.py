"""The first estimate of the endmembers in `--preset auto`: which estimator suits the scene.

No one estimator suits every scene. `clusters` is for a scene whose materials vary by more than the
noise. `corners` is for a linear scene with pure pixels at every corner. `facets` is for the other
linear scenes, and for variable ones whose clusters leave many pixels outside: regions that lack one
material mark the sides of the simplex, so no pixel need be pure.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.affine import AffineProjection, NoisyRegions
from hsu_cli.methods.auto.em import Clusters, polish
from hsu_cli.methods.auto.regions import RegionDirections, squared_distances_to_cone
from hsu_cli.methods.auto.search import best_clusters
from hsu_cli.methods.auto.simplex_fit import enclosing_simplex, likeliest_simplex
from hsu_cli.numerics.noise import SIGNAL_MARGIN
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.numerics.subspace import squared_lengths
from hsu_cli.options.settings import Vertices

_MAX_FACET_POINTS = 12_000  # Bounds the time that fitting the facets takes.
_FEW_REGIONS = 500  # So few points leave the facets' likelihood several maxima.
_RESTARTS = 5  # Random starts that then look for a higher one.
# Clusters of pure pixels leave a misfit near that of their span; on real scenes, up to 1.4 times
# it. At this multiple, so many pixels lie outside them that they must be mixtures themselves.
_MAX_MISFIT_OVER_SPAN = 2.0


@dataclass(frozen=True)
class VertexFit:
    """The answer of one of the estimators that `--vertices` names.

    Attributes:
        vertices: The endmembers' coordinates (P, R) in the signal subspace.
        clusters: The fitted model, if the estimator fitted clusters.
        runners_up: The other clusters that its search tried, the best first.
    """

    vertices: Array
    estimator: Vertices
    clusters: Clusters | None = None
    runners_up: Sequence[Clusters] = ()


def estimate_vertices(
    noisy: NoisyRegions,
    subspace: SignalSubspace,
    materials: int,
    start: Array | None,
    estimator: Vertices,
    restart: bool = True,
) -> VertexFit:
    """Estimate the endmembers by the given estimator or, for "auto", as suits the scene.

    A `start` (P, R) replaces the estimator's search. Without `restart`, facets get one start only.
    """
    regions = noisy.regions
    if materials == 1:
        return VertexFit(regions.means @ regions.sizes[:, None] / regions.sizes.sum(), "clusters")
    cluster_fit = None
    if estimator == "clusters" or (estimator == "auto" and subspace.has_variability):
        directions = RegionDirections.from_regions(regions)
        cluster_fit = _fit_clusters(directions, materials, start)
        if (
            estimator == "clusters"
            or _misfit_over_span(directions, cluster_fit.vertices) < _MAX_MISFIT_OVER_SPAN
        ):
            return cluster_fit

    affine = AffineProjection(noisy, materials)
    corners = affine.extreme_points() if start is None else affine.project(start)
    pure_corners, all_pure = affine.pure_cluster_centres(corners)
    if estimator == "corners" or (
        estimator == "auto" and all_pure and affine.is_enclosed_by(pure_corners)
    ):
        return VertexFit(affine.lift(pure_corners), "corners")

    voters = _facet_voters(regions.sizes)
    points = affine.points[:, voters]
    rough = enclosing_simplex(points, corners)
    if rough is not None:
        needs_restarts = restart and start is None and len(regions.sizes) <= _FEW_REGIONS
        restarts = _RESTARTS if needs_restarts else 0
        likeliest = likeliest_simplex(points, affine.precision[voters], rough, restarts)
        if likeliest is not None:
            return VertexFit(affine.lift(likeliest), "facets")

    # The simplex is too flat against the noise for its facets to be placed.
    if cluster_fit and subspace.scatter > 2 * SIGNAL_MARGIN * subspace.noise:
        return cluster_fit
    if rough is None or subspace.has_variability or affine.has_many_pure_pixels(pure_corners):
        return VertexFit(affine.lift(pure_corners), "corners")
    return VertexFit(affine.lift(affine.shrink_to_signal(rough)), "facets")


def _fit_clusters(regions: RegionDirections, materials: int, start: Array | None) -> VertexFit:
    if start is not None:
        clusters = polish(regions, Clusters.from_spectra(start))
        return VertexFit(clusters.spectra, "clusters", clusters)
    clusters, runners_up = best_clusters(regions, materials)
    return VertexFit(clusters.spectra, "clusters", clusters, runners_up)


def _facet_voters(sizes: Array) -> Array:
    """Return the indices of the regions, each repeated by the cube root of its size.

    Counted once, a large region could be outvoted by specks; by its area, it would outvote all.
    """
    votes = np.cbrt(sizes).round().astype(int)
    voters = np.repeat(np.arange(len(votes)), votes)
    return voters[:: math.ceil(len(voters) / _MAX_FACET_POINTS)]


def _misfit_over_span(regions: RegionDirections, vertices: Array) -> float:
    """Return the misfit of mixtures, as a multiple of the misfit with negative amounts allowed."""
    off_cone = squared_distances_to_cone(vertices, regions.points)
    off_span = 1 - squared_lengths(np.linalg.qr(vertices).Q.T @ regions.points)
    squares = np.array([off_cone, off_span]) + regions.angle_variances
    cone_misfit, span_misfit = squares @ regions.signal_shares
    return float(np.sqrt(cone_misfit / max(span_misfit, 1e-30)))
