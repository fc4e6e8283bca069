"""How far a result can be trusted: whether it repeats, and whether R suits the scene."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.core.endmembers import clusters
from hsu_cli.core.endmembers.affine import Cloud
from hsu_cli.core.endmembers.count import components_above_noise
from hsu_cli.core.endmembers.vertices import estimate_vertices
from hsu_cli.core.numerics.metrics import spectral_angles
from hsu_cli.core.numerics.signal import SignalSubspace
from hsu_cli.core.numerics.subspace import unit_columns
from hsu_cli.core.types import Array
from hsu_cli.errors import HsuError
from hsu_cli.settings import Vertices

_REPEATS = 3
_SAMPLE = 3000


def repeated_estimates(
    cloud: Cloud,
    subspace: SignalSubspace,
    materials: int,
    estimator: Vertices,
    rng: np.random.Generator,
) -> list[Array]:
    """Estimate the endmembers afresh, from new starts, on random halves or less of the pixels."""
    count = cloud.scores.shape[1]
    size = max(min(count // 2, _SAMPLE), min(count, 4 * materials))
    estimates = []
    for _ in range(_REPEATS):
        part = replace(cloud, scores=cloud.scores[:, rng.choice(count, size, replace=False)])
        with suppress(HsuError):  # The sample holds too few distinct spectra.
            estimates.append(
                estimate_vertices(part, subspace, materials, None, estimator, rng, quick=True)[0]
            )
    return estimates


def movement(found: Array, estimates: list[Array], subspace: SignalSubspace) -> Array:
    """Return the median angle, in degrees, from each endmember to its nearest in each estimate."""
    to_bands = subspace.basis / subspace.weights[:, None]
    angles = [
        spectral_angles(to_bands @ found, to_bands @ other).min(axis=1) for other in estimates
    ]
    return np.asarray(np.median(angles or [np.full(found.shape[1], 90.0)], axis=0))


def adequacy(
    subspace: SignalSubspace, sample: Array, vertices: Array, rng: np.random.Generator
) -> dict[str, Any]:
    """Return the count that the noise floor shows, or else the misfit left by one more vertex."""
    signal, marginal = components_above_noise(subspace.energies, subspace.count)
    if marginal is not None:
        return {"components_above_noise": signal}
    if not subspace.variable or vertices.shape[1] >= min(sample.shape):
        return {}
    data, units = clusters.Directions.of(sample), unit_columns(vertices)
    more = clusters.search(sample, vertices.shape[1] + 1, rng, quick=True)
    return {
        "misfit_with_one_more": float(np.sqrt(data.misfit(more) / max(data.misfit(units), 1e-30)))
    }
