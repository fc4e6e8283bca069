"""How far the endmembers can be trusted: their stability, and what they leave unexplained."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.methods.auto.affine import Cloud
from hsu_cli.methods.auto.em import APART, ClusterFit, Clusters, polished, run_each, run_em
from hsu_cli.methods.auto.regions import Directions, Regions, connected_parts
from hsu_cli.methods.auto.search import DRAWS, with_one_more
from hsu_cli.methods.auto.vertices import Estimate, estimate_vertices
from hsu_cli.methods.model import Findings, OneMore
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.noise import components_above_noise
from hsu_cli.numerics.signal import SignalSubspace

_REPEATS = 3
_FEW_REGIONS, _MOST_REGIONS = 100, 3000
_TIED = 1.0  # Standard errors. Another sample of regions reverses such a lead one time in six.
_LEAST_GAP = math.radians(3)  # However tight the clusters, less is no reason for a warning.
_CONTENDERS, _ROUNDS = 4, 15  # The effort: runners-up that are followed, and their rounds of EM.


def movement(estimate: Estimate, cloud: Cloud, subspace: SignalSubspace) -> Array:
    """Return each endmember's median angle, in degrees, from its nearest in fresh estimates."""
    found = subspace.spectra(estimate.vertices)[subspace.sound]
    angles = [
        spectral_angles(found, subspace.spectra(other)[subspace.sound]).min(axis=1)
        for other in _from_parts(estimate, cloud, subspace)
    ]
    return np.asarray(np.median(angles or [np.full(found.shape[1], 90.0)], axis=0))


def rival(estimate: Estimate, regions: Regions) -> Array | None:
    """Return unlike clusters (P, R) that trail the estimate by no more than sampling explains.

    Of several, it is the most unlike. Its columns are paired with the estimate's.
    """
    best = estimate.clusters
    if best is None:
        return None
    unlike = max(APART * best.spread, _LEAST_GAP)
    starts: list[Clusters] = []
    for other in estimate.runners_up:
        if _gap(best, other) > unlike and all(_gap(s, other) > best.spread for s in starts):
            starts.append(other)
    if not starts:
        return None
    data = Directions.of(regions)
    few, many = data.drawn(DRAWS), data.drawn(_MOST_REGIONS)
    followed = [fit.clusters for fit in run_each(few, starts[:_CONTENDERS], _ROUNDS)]
    first, *others = run_each(many, [best, *followed], 2)
    tied = [fit.clusters for fit in others if _ties(fit, first, many.weights)]
    for other in sorted(tied, key=lambda each: -_gap(best, each)):
        # Coarse mixtures hold a centre at places along an edge that finer ones let it leave.
        if _gap(best, other) > unlike and _gap(best, other := polished(few, other)) > unlike:
            return other.spectra[:, _pairing(best, other)]
    return None


def _from_parts(estimate: Estimate, cloud: Cloud, subspace: SignalSubspace) -> Iterator[Array]:
    """Estimate again from parts of the regions: half or less, or most if they are few."""
    count, materials = len(cloud.regions.sizes), estimate.vertices.shape[1]
    most = DRAWS // 2 if estimate.clusters else _MOST_REGIONS
    size = max(min(count // 2, most), min(4 * count // 5, _FEW_REGIONS), materials)
    if estimate.clusters:
        data = Directions.of(cloud.regions)
        for repeat in range(_REPEATS):  # The search drew along component 1.
            yield polished(data.drawn(size, along=2 + repeat), estimate.clusters).spectra
        return
    rng, order = np.random.default_rng(0), np.argsort(cloud.scores[0], kind="stable")
    for _ in range(_REPEATS):
        part = replace(cloud, regions=cloud.regions.take(rng.permutation(order)[:size]))
        with suppress(HsuError):  # The sample holds too few distinct spectra.
            yield estimate_vertices(
                part, subspace, materials, None, estimate.estimator, quick=True
            ).vertices


def _ties(fit: ClusterFit, best: ClusterFit, weights: Array) -> bool:
    """Compare the lead with its standard error over the regions, as in Vuong's test."""
    leads = best.likelihoods - fit.likelihoods
    error = np.linalg.norm(weights * (leads - weights @ leads))
    return bool(best.objective - fit.objective < _TIED * error)


def _gap(first: Clusters, second: Clusters) -> float:
    """Return the largest angle, in radians, from a centre of either to the other's nearest."""
    cosines = first.centres.T @ second.centres
    return math.acos(min(cosines.max(axis=0).min(), cosines.max(axis=1).min(), 1))


def _pairing(first: Clusters, second: Clusters) -> Array:
    """Return the second's column for each of the first's. The closest are paired first."""
    cosines = first.centres.T @ second.centres
    columns = np.empty(len(cosines), int)
    for _ in range(len(cosines)):
        row, column = divmod(int(cosines.argmax()), len(cosines))
        columns[row] = column
        cosines[row], cosines[:, column] = -np.inf, -np.inf
    return columns


# A region is badly explained if it lies this many degrees from every mixture, and this many times
# as far as both the typical region and what its own pixels' scatter would allow.
_BAD_DEGREES, _BAD_TIMES = 8.0, 3.0
_MOST_TO_EXTEND = 20  # Beside so many endmembers, one more is a variant, and slow to find.
_COHERENT_PIXELS = 50
_LARGE_SHARE = 0.03


def adequacy(subspace: SignalSubspace, regions: Regions, vertices: Array) -> Findings:
    """Return the count that the noise floor shows, or else what one material more would add."""
    signal, marginal = components_above_noise(subspace.energies, subspace.count)
    if marginal is not None:
        return Findings(components_above_noise=signal)
    if not subspace.variable or vertices.shape[1] >= min(*regions.means.shape, _MOST_TO_EXTEND):
        return Findings()
    data, vertices = Directions.of(regions).drawn(DRAWS), vertices[:, vertices.any(axis=0)]
    more = with_one_more(data, run_em(data, Clusters.at(vertices), 5))
    spectra = more.clusters.spectra
    misfit = data.misfit(np.column_stack([vertices, spectra[:, -1]])) / data.misfit(vertices)
    spectrum = subspace.spectra(spectra[:, -1:])[:, 0].clip(0)
    return Findings(one_more=OneMore(spectrum, float(more.covers[-1]), misfit))


def unexplained(regions: Regions, vertices: Array) -> Array | None:
    """Number the connected parts (rows, cols) that no mixture explains, if they are large."""
    data = Directions.of(regions)
    residuals = data.squared_residuals(vertices)
    typical = np.median(np.repeat(residuals, regions.sizes))
    allowed = np.maximum(typical, data.scatter / regions.sizes) * _BAD_TIMES**2
    bad = residuals > np.maximum(allowed, np.radians(_BAD_DEGREES) ** 2)
    if data.weights @ bad < _LARGE_SHARE:
        return None
    parts = connected_parts(bad[regions.labels] & (regions.labels >= 0))
    parts[np.bincount(parts.ravel())[parts] < _COHERENT_PIXELS] = 0
    large = np.count_nonzero(parts) >= _LARGE_SHARE * regions.sizes.sum()
    return np.where(regions.labels >= 0, parts, -1) if large else None
