"""The first estimate of the endmembers in `--preset auto`: which estimator suits the scene."""

from __future__ import annotations

import numpy as np

from hsu_cli.core.endmembers import clusters
from hsu_cli.core.endmembers.affine import Chart, Cloud
from hsu_cli.core.endmembers.facets import enclosing_simplex, likeliest_simplex
from hsu_cli.core.numerics.signal import CLEARLY, Frame
from hsu_cli.core.numerics.subspace import squared_lengths, unit_columns
from hsu_cli.core.types import Array
from hsu_cli.settings import Vertices

SAMPLE = 12_000
# Vertices at pure clusters leave a misfit near the scatter. At this multiple of it, so many pixels
# lie outside them that the clusters may be mixtures.
_SPILL = 2.0


def estimate_vertices(
    cloud: Cloud,
    frame: Frame,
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
    if choice == "clusters" or (choice == "auto" and frame.variable):
        sample = cloud.scores[:, chosen]
        data = clusters.Directions.of(sample)
        found = (
            clusters.search(sample, materials, rng, quick) if seeds is None else unit_columns(seeds)
        )
        found = clusters.settle(data, found, (3 if quick else 8) if seeds is None else 30)
        centres = found * clusters.typical_lengths(data, found)
        if choice == "clusters" or _spill(data, found) < _SPILL:
            return centres, "clusters"

    chart = Chart(cloud, materials)
    corners = chart.extremes() if seeds is None else chart.flatten(seeds)
    pure, all_pure = chart.densest_near(corners)
    if choice == "corners" or (choice == "auto" and all_pure and chart.encloses(pure)):
        return chart.lift(pure), "corners"
    points, precision = chart.points[:, chosen], chart.precision[chosen]
    rough = enclosing_simplex(points, corners)
    fitted = None if rough is None else likeliest_simplex(points, precision, rough)
    if fitted is not None:
        return chart.lift(fitted), "facets"
    # The simplex is too flat against the noise for its facets to be placed.
    if centres is not None and frame.scatter > 2 * CLEARLY * frame.noise:
        return centres, "clusters"
    if rough is None or frame.variable or chart.crowds(pure):
        return chart.lift(pure), "corners"
    return chart.lift(chart.deflate(rough)), "facets"


def _spill(data: clusters.Directions, vertices: Array) -> float:
    """Return the misfit of mixtures, as a multiple of the misfit with negative amounts allowed."""
    axes = np.linalg.qr(vertices).Q
    off_plane = squared_lengths(data.points - axes @ (axes.T @ data.points)) @ data.weights
    return float(np.sqrt(data.fit(vertices)[1] ** 2 @ data.weights / max(off_plane, 1e-30)))
