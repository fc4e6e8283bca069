"""The first estimate of the endmembers in `--preset auto`: which estimator suits the scene."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.endmembers import clusters
from hsu_cli.core.endmembers.affine import AffineProjection, Cloud
from hsu_cli.core.endmembers.facets import enclosing_simplex, likeliest_simplex
from hsu_cli.core.numerics.signal import CLEARLY, SignalSubspace
from hsu_cli.core.numerics.subspace import squared_lengths, unit_columns
from hsu_cli.core.types import Array
from hsu_cli.settings import Vertices

SAMPLE = 12_000
# Vertices at pure clusters leave a misfit near the scatter. At this multiple of it, so many pixels
# lie outside them that the clusters may be mixtures.
_SPILL = 2.0


def estimate_vertices(
    cloud: Cloud,
    subspace: SignalSubspace,
    materials: int,
    seeds: Array | None,
    choice: Vertices,
    rng: np.random.Generator,
    quick: bool = False,
) -> tuple[Array, Vertices]:
    """Return endmembers (P, R) and the estimator that gave them. `seeds` replace its search."""
    if materials == 1:
        return cloud.scores.mean(axis=1, keepdims=True, dtype=np.float64), "clusters"
    chosen = rng.permutation(cloud.scores.shape[1])[:SAMPLE]
    centres = None
    if choice == "clusters" or (choice == "auto" and subspace.variable):
        sample = cloud.scores[:, chosen]
        data = clusters.Directions.of(sample)
        found = (
            clusters.search(sample, materials, rng, quick) if seeds is None else unit_columns(seeds)
        )
        found = clusters.settle(data, found, (3 if quick else 8) if seeds is None else 30)
        centres = found * clusters.typical_lengths(data, found)
        if choice == "clusters" or _spill(data, found) < _SPILL:
            return centres, "clusters"

    affine = AffineProjection(cloud, materials)
    corners = affine.extremes() if seeds is None else affine.flatten(seeds)
    pure, all_pure = affine.densest_near(corners)
    if choice == "corners" or (choice == "auto" and all_pure and affine.encloses(pure)):
        return affine.lift(pure), "corners"
    points, precision = affine.points[:, chosen], affine.precision[chosen]
    rough = enclosing_simplex(points, corners)
    fitted = None if rough is None else likeliest_simplex(points, precision, rough)
    if fitted is not None:
        return affine.lift(fitted), "facets"
    # The simplex is too flat against the noise for its facets to be placed.
    if centres is not None and subspace.scatter > 2 * CLEARLY * subspace.noise:
        return centres, "clusters"
    if rough is None or subspace.variable or affine.crowds(pure):
        return affine.lift(pure), "corners"
    return affine.lift(affine.deflate(rough)), "facets"


def _spill(data: clusters.Directions, vertices: Array) -> float:
    """Return the misfit of mixtures, as a multiple of the misfit with negative amounts allowed."""
    axes = np.linalg.qr(vertices).Q
    off_plane = squared_lengths(data.points - axes @ (axes.T @ data.points)) @ data.weights
    return float(np.sqrt(data.fit(vertices)[1] ** 2 @ data.weights / max(off_plane, 1e-30)))
