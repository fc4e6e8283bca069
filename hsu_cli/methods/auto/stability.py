"""Whether the endmembers come out the same when they are estimated again."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.auto.affine import Cloud
from hsu_cli.methods.auto.search import DRAWS
from hsu_cli.methods.auto.vertices import estimate_vertices
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.options.settings import Vertices

_REPEATS = 3
_FEW_REGIONS, _MOST_REGIONS = 100, 3000


def movement(
    found: Array, cloud: Cloud, subspace: SignalSubspace, estimator: Vertices, seed: int
) -> Array:
    """Return each endmember's median angle, in degrees, from its nearest in fresh estimates.

    Those are made from random parts of the regions: half or less, or most if they are few.
    """
    rng, count = np.random.default_rng(seed), len(cloud.regions.sizes)
    most = DRAWS // 2 if estimator == "clusters" else _MOST_REGIONS
    size = max(min(count // 2, most), min(4 * count // 5, _FEW_REGIONS), found.shape[1])
    angles = []
    for _ in range(_REPEATS):
        # Clusters weigh regions by their size, so larger ones are more surely kept.
        order = rng.random(count) / (cloud.regions.sizes if estimator == "clusters" else 1)
        kept = np.argsort(order)[:size]
        part = cloud.regions.take(kept)
        if estimator == "clusters":  # A small region then stands for those like it that were not.
            part = replace(part, sizes=np.maximum(part.sizes, 1 / order[kept[-1]]))
        with suppress(HsuError):  # The sample holds too few distinct spectra.
            other, _ = estimate_vertices(
                replace(cloud, regions=part), subspace, found.shape[1], None, estimator, quick=True
            )
            angles.append(spectral_angles(*map(subspace.spectra, (found, other))).min(axis=1))
    return np.asarray(np.median(angles or [np.full(found.shape[1], 90.0)], axis=0))
