"""How far a result can be trusted: whether it repeats, and what it leaves unexplained."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.auto.affine import Cloud
from hsu_cli.methods.auto.clusters import Clusters, Directions, settle
from hsu_cli.methods.auto.count import components_above_noise
from hsu_cli.methods.auto.regions import Regions
from hsu_cli.methods.auto.search import DRAWS, with_one_more
from hsu_cli.methods.auto.vertices import estimate_vertices
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.signal import SignalSubspace
from hsu_cli.options.settings import Vertices

_REPEATS = 3
_FEW_REGIONS, _MOST_REGIONS = 100, 3000
# A region is badly explained if it lies this many degrees from every mixture, and this many times
# as far as both the typical region and what its own pixels' scatter would allow.
_BAD_DEGREES, _BAD_TIMES = 8.0, 3.0
_COHERENT_PIXELS = 50
_LARGE_SHARE = 0.03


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


def adequacy(subspace: SignalSubspace, regions: Regions, vertices: Array) -> dict[str, Any]:
    """Return the count that the noise floor shows, or else what one material more would add."""
    signal, marginal = components_above_noise(subspace.energies, subspace.count)
    if marginal is not None:
        return {"components_above_noise": signal}
    if not subspace.variable or vertices.shape[1] >= min(regions.means.shape):
        return {}
    data, vertices = Directions.of(regions).drawn(DRAWS), vertices[:, vertices.any(axis=0)]
    more = with_one_more(data, settle(data, Clusters.at(vertices), 5))
    spectra = more.clusters.spectra
    return {
        "misfit_with_one_more": data.misfit(np.column_stack([vertices, spectra[:, -1]]))
        / data.misfit(vertices),
        "one_more": {
            "cover": float(more.covers[-1]),
            "spectrum": subspace.spectra(spectra[:, -1:])[:, 0].clip(0).tolist(),
        },
    }


def unexplained(regions: Regions, vertices: Array) -> Array | None:
    """Number the connected parts (rows, cols) that no mixture explains, if they are large."""
    data = Directions.of(regions)
    misses = data.squared_misses(vertices)
    typical = np.median(np.repeat(misses, regions.sizes))
    allowed = np.maximum(typical, data.scatter / regions.sizes) * _BAD_TIMES**2
    bad = misses > np.maximum(allowed, np.radians(_BAD_DEGREES) ** 2)
    if data.weights @ bad < _LARGE_SHARE:
        return None
    from scipy.ndimage import label

    parts = label(bad[regions.labels] & (regions.labels >= 0))[0]
    parts[np.bincount(parts.ravel())[parts] < _COHERENT_PIXELS] = 0
    large = np.count_nonzero(parts) >= _LARGE_SHARE * regions.sizes.sum()
    return np.where(regions.labels >= 0, parts, -1) if large else None
