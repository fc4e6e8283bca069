"""L and the nuclear bound from the data, and the endmembers that exactly low-rank maps imply."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import map_large_in_threads
from hsu_cli.methods.auto.simplex_fit import homogeneous
from hsu_cli.methods.gradpapa.projections import tall_view
from hsu_cli.numerics.noise import noise_edge

MIN_SIDE_FOR_RANK = 4  # Pixels. A narrower map has too few singular values to show a drop.
_NOISE_MARGIN = 1.2  # A singular value under this multiple of the noise's largest is noise.

# A cliff is a drop in the logarithm of the singular values that may mark a rank.
_MAX_CLIFFS = 8  # Only so many of the largest drops are looked at.
_MIN_DROP = 0.15  # Natural maps show smaller drops at any rank.
_MIN_DROP_RATIO = 2.5  # A cliff is this many times the median of the drops just before it.
_PRECEDING_DROPS = 4  # How many of those are compared.
_ASSUMED_EARLY_DROP = 0.3  # Stands in for them at rank 2, where there are none.
_MAX_RANK_SHARE = 0.75  # Of the shorter side. The last singular values fall steeply even in noise.
_MAX_TAIL_ENERGY = 0.3  # Of the signal past the first value. Past a true rank, little is left.

# The refinement of the corners.
_MAX_RANKS_TRIED = 2  # Each takes several SVDs of every map.
_REFINEMENT_ITERATIONS = 8  # Alternations between a map's singular vectors and its facet.
_PRIOR_ERROR = 0.05  # How far the abundances of the first estimate may be off.
_ON_FACET_DEVIATIONS = 2  # A pixel within so many noise deviations of a facet lies on it.
_WELL_SUPPORTED_SHARE = 0.02  # A facet on which this share of the pixels lies is trusted.
_MAX_LOG_RESCALING = 1  # Maps that must be rescaled by more to sum to one are no abundances.


def evident_rank(maps: Array, deviations: Array) -> int | None:
    """Return L if the maps' singular values drop there to those of their noise `deviations`.

    Natural maps have no such rank. Cutting them anywhere loses more detail than noise, since the
    simplex has already removed the noise from every pixel that lacks a material.
    """
    if len(maps) < 2 or min(maps.shape[1:]) < MIN_SIDE_FOR_RANK:
        return None
    edges = deviations * noise_edge(*maps.shape[1:])
    # Most scenes have no cliff, and the clearest map shows that at the cost of one SVD.
    clearest = int(np.argmax(maps.std(axis=(1, 2)) / deviations))
    if not _cliff_ranks(_singular_values(maps[[clearest]]), edges[[clearest]]):
        return None
    values = _singular_values(maps)
    for rank in _cliff_ranks(values, edges):
        if _is_noise_beyond(rank, values, edges):
            return rank
    return None


def nuclear_bounds(maps: Array, deviation: float) -> list[float]:
    """Return each map's nuclear norm, with noise of this deviation taken out of every value."""
    values = _singular_values(maps)
    denoised = np.sqrt(np.maximum(values**2 - deviation**2 * max(maps.shape[1:]), 0))
    return list(np.maximum(denoised.sum(axis=1), values[:, 0]).clip(1e-6).tolist())


def refine_by_rank(
    points: Array, valid: Array, corners: Array, rank: int | None = None
) -> tuple[int, Array] | None:
    """Return L and better corners, if some corners give maps of rank L up to the noise.

    `points` (R - 1, rows, cols) have unit noise. Wrong corners leak each map into the others and
    so raise its rank: this is the identifiability of the LL1 model, put to use. Only ranks at
    which the maps' singular values drop are tried, and of those only `rank`, if it is given.
    """
    lifted = np.concatenate([points, np.ones((1, *valid.shape))])
    # A facet's row, applied to a lifted point, gives the abundance of the opposite corner.
    facets = np.linalg.pinv(homogeneous(corners))
    cliffs = _cliff_ranks(*_values_and_noise_edges(facets, lifted))
    candidates = [cliff for cliff in cliffs if rank in (None, cliff)]
    for candidate in candidates[:_MAX_RANKS_TRIED]:
        refined = np.array([_refine_facet(lifted, valid, facet, candidate) for facet in facets])
        values, edges = _values_and_noise_edges(refined, lifted)
        is_steepest = candidate in _cliff_ranks(values, edges)[:1]
        if is_steepest and _is_noise_beyond(candidate, values, edges):
            scaled_corners = np.linalg.pinv(refined)
            scales = scaled_corners[-1]
            if np.all(np.abs(np.log(scales.clip(1e-9))) < _MAX_LOG_RESCALING):
                return candidate, scaled_corners[:-1] / scales
    return None


def _singular_values(maps: Array) -> Array:
    """Return the singular values of each map, largest first."""

    def squared_values(image: Array) -> Array:
        precise = image.astype(np.float64)
        return np.linalg.eigvalsh(precise.T @ precise)[::-1]

    squares = map_large_in_threads(squared_values, tall_view(maps), maps[0].size)
    return np.asarray(np.sqrt(np.clip(squares, 1e-20, None)))


def _is_noise_beyond(rank: int, values: Array, edges: Array) -> bool:
    """Say whether the typical map's singular values past this rank are those of its noise."""
    return bool(np.median(values[:, rank] / edges) < _NOISE_MARGIN)


def _values_and_noise_edges(facets: Array, lifted: Array) -> tuple[Array, Array]:
    """Return the maps' singular values, and the largest that each map's noise would have."""
    deviations = np.linalg.norm(facets[:, :-1], axis=1).clip(1e-12)
    values = _singular_values(np.tensordot(facets, lifted, 1))
    return values, deviations * noise_edge(*lifted.shape[1:])


def _cliff_ranks(values: Array, edges: Array) -> list[int]:
    """Return the ranks after which the singular values fall off a cliff, the steepest first."""
    drops = -np.diff(np.log(values), axis=1).mean(axis=0)
    signal = np.maximum(values**2 - edges[:, None] ** 2, 0)
    tail_energies = np.cumsum(signal[:, ::-1], axis=1)[:, -2::-1].mean(axis=0)

    def is_cliff(index: int) -> bool:
        # The first value is the map's mean, and the drop after it says nothing.
        if not 0 < index < _MAX_RANK_SHARE * len(drops):
            return False
        preceding = drops[max(index - _PRECEDING_DROPS, 1) : index]
        usual_drop = np.median(preceding) if preceding.size else _ASSUMED_EARLY_DROP
        is_steep = drops[index] > max(_MIN_DROP, _MIN_DROP_RATIO * usual_drop)
        return bool(is_steep and tail_energies[index] < _MAX_TAIL_ENERGY * tail_energies[0])

    return [index + 1 for index in np.argsort(-drops)[:_MAX_CLIFFS].tolist() if is_cliff(index)]


def _refine_facet(lifted: Array, valid: Array, start: Array, rank: int) -> Array:
    """Return a facet w, near `start`, whose map w . lifted has the least energy past rank L.

    The rank says little about some changes, such as adding a constant to a map. So a facet that
    many pixels lie on moves only as far as the changes that the rank does fix show it to be off.
    """
    points = lifted[:, valid]
    moment = points @ points.T / points.shape[1]
    # The changes that leave the map's contrast alone, each moving the abundances by one in RMS.
    # Without that condition the answer would be a constant map, which has rank one.
    root = np.linalg.cholesky(moment + 1e-9 * np.eye(len(moment))).T
    contrast = root[:, :-1] @ start[:-1]
    changes = np.linalg.solve(root, np.linalg.svd(contrast[None])[2][1:].T)
    noise_covariance = np.diag(np.arange(len(lifted)) < len(lifted) - 1)
    degrees_of_freedom = (valid.shape[0] - rank) * (valid.shape[1] - rank) * valid.mean()
    facet = start
    for _ in range(_REFINEMENT_ITERATIONS):
        left, _, right = np.linalg.svd(np.tensordot(facet, lifted, 1), full_matrices=False)
        tails = lifted - left[:, :rank] @ (left[:, :rank].T @ lifted)
        tails = (tails - tails @ right[:rank].T @ right[:rank])[:, valid]
        energy = tails @ tails.T
        noise_variance = max(float(facet[:-1] @ facet[:-1]), 1e-30)
        # Noise has energy in every tail; left in, it would favour the least noisy facet.
        noise_energy = min(degrees_of_freedom, facet @ energy @ facet / noise_variance)
        energy = (energy - noise_covariance * noise_energy) / noise_variance
        information, axes = np.linalg.eigh(changes.T @ energy @ changes)
        information = information.clip(0)
        directions = changes @ axes
        gradient = directions.T @ energy @ start
        steps = -gradient / (information + _PRIOR_ERROR**-2)
        facet = start + directions @ steps
    on_facet = np.abs(start @ points) < _ON_FACET_DEVIATIONS * np.sqrt(noise_variance)
    if np.mean(on_facet) < _WELL_SUPPORTED_SHARE:
        return np.asarray(facet)
    rms_step = np.sqrt(information @ steps**2 / max(information.sum(), 1e-30))
    start_error = max(3 * rms_step, 1e-6)
    return np.asarray(start - directions @ (gradient / (information + start_error**-2)))
