"""All R endmembers from the scene alone, and how far they can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.affine import AffineProjection, Cloud
from hsu_cli.methods.auto.ranks import exact_rank
from hsu_cli.methods.auto.stability import movement, rival
from hsu_cli.methods.auto.vertices import estimate_vertices
from hsu_cli.methods.gradpapa.starts import spa
from hsu_cli.methods.problem import Problem
from hsu_cli.numerics.masking import fill_masked
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.options.settings import Settings


@dataclass(frozen=True)
class Found:
    """All R endmembers in the subspace's basis, and how far each moves when estimated again.

    A `rival` is an unlike set of R that explains the scene all but as well. Its columns are paired
    with those of `vertices`.
    """

    vertices: Array
    movement: Array
    estimator: str
    rank: int | None = None
    rival: Array | None = None


def find_endmembers(
    problem: Problem,
    settings: Settings,
    subspace: SignalSubspace,
    cloud: Cloud,
    scores: Array,
    inliers: Array,
) -> Found:
    materials = problem.materials
    seeds = None if problem.start is None else subspace.scores(problem.start)
    if seeds is None and settings.init == "spa":
        seeds = cloud.scores[:, spa(cloud.scores, materials)].astype(np.float64)
    estimate = estimate_vertices(cloud, subspace, materials, seeds, settings.vertices)
    found, name = estimate.vertices, estimate.estimator
    moved = movement(estimate, cloud, subspace)
    linear = not (cloud.free or subspace.shaded)
    if linear and problem.whole and materials > 1 and min(inliers.shape) > 3:
        affine = AffineProjection(cloud, materials)
        points = fill_masked(affine.flatten(scores), inliers).reshape(-1, *inliers.shape)
        exact = exact_rank(points, inliers, affine.flatten(found), settings.rank)
        # Moving a facet through a uniform background also lowers a rank, but cuts pixels off.
        if exact and (affine.encloses(exact[1]) or not affine.encloses(affine.flatten(found))):
            return Found(affine.lift(exact[1]), moved, name, exact[0])
    return Found(found, moved, name, rival=rival(estimate, cloud.regions))
