"""L and the nuclear bound from the data, and the endmembers that exactly low-rank maps imply."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import spread
from hsu_cli.methods.gradpapa.projections import tall
from hsu_cli.numerics.noise import noise_edge

_CLIFF = 0.15  # The least drop in the logarithm of the singular values that may mark a rank.
_WELL_SUPPORTED = 0.02  # The share of the pixels within the noise of a facet.
_PRIOR_ERROR = 0.05  # How far the abundances of the first estimate may be off.


def singular_values(images: Array) -> Array:
    """Return the singular values of each image in a stack, largest first."""

    def squares(image: Array) -> Array:
        precise = image.astype(np.float64)
        return np.linalg.eigvalsh(precise.T @ precise)[::-1]

    return np.asarray(np.sqrt(np.clip(spread(squares, tall(images), images[0].size), 1e-20, None)))


def evident_rank(maps: Array, deviations: Array) -> int | None:
    """Return L if the maps' singular values drop there to those of their noise.

    Natural maps have no such rank. Cutting them anywhere loses more detail than noise, since the
    simplex has already removed the noise from every pixel that lacks a material.
    """
    if len(maps) < 2 or min(maps.shape[1:]) < 4:
        return None
    edges = deviations * noise_edge(*maps.shape[1:])
    clearest = int(np.argmax(maps.std(axis=(1, 2)) / deviations))
    if not _cliffs(singular_values(maps[[clearest]]), edges[[clearest]]):
        return None
    values = singular_values(maps)
    return next((rank for rank in _cliffs(values, edges) if _at_noise(values, edges, rank)), None)


def nuclear_bounds(maps: Array, deviation: float) -> list[float]:
    """Return each map's nuclear norm, with noise of this deviation taken out of every value."""
    values = singular_values(maps)
    cleaned = np.sqrt(np.maximum(values**2 - deviation**2 * max(maps.shape[1:]), 0))
    return list(np.maximum(cleaned.sum(axis=1), values[:, 0]).clip(1e-6).tolist())


def exact_rank(
    points: Array, valid: Array, corners: Array, rank: int | None = None
) -> tuple[int, Array] | None:
    """Return L and better corners, if some corners give maps of rank L up to the noise.

    `points` (R - 1, rows, cols) have unit noise. Wrong corners leak each map into the others and
    so raise its rank: this is the identifiability of the LL1 model, put to use. Only ranks at
    which the maps' singular values drop are tried, and of those only `rank`, if it is given.
    """
    lifted = np.concatenate([points, np.ones((1, *valid.shape))])
    readers = np.linalg.pinv(np.vstack([corners, np.ones(corners.shape[1])]))
    cliffs = _cliffs(*_against_noise(readers, lifted))
    for candidate in [cliff for cliff in cliffs if rank in (None, cliff)][:2]:
        better = np.array([_least_tail(lifted, valid, reader, candidate) for reader in readers])
        values, edges = _against_noise(better, lifted)
        if _at_noise(values, edges, candidate) and candidate in _cliffs(values, edges)[:1]:
            found = np.linalg.pinv(better)
            if np.all(np.abs(np.log(found[-1].clip(1e-9))) < 1):
                return candidate, found[:-1] / found[-1]
    return None


def _at_noise(values: Array, edges: Array, rank: int) -> bool:
    return bool(np.median(values[:, rank] / edges) < 1.2)


def _against_noise(readers: Array, lifted: Array) -> tuple[Array, Array]:
    """Return the maps' singular values, and the largest that each map's noise would have."""
    deviations = np.linalg.norm(readers[:, :-1], axis=1).clip(1e-12)
    values = singular_values(np.tensordot(readers, lifted, 1))
    return values, deviations * noise_edge(*lifted.shape[1:])


def _cliffs(values: Array, edges: Array) -> list[int]:
    """Return the ranks after which the values drop far more than before, and little is left."""
    drops = -np.diff(np.log(values), axis=1).mean(axis=0)
    signal = np.maximum(values**2 - edges[:, None] ** 2, 0)
    beyond = np.cumsum(signal[:, ::-1], axis=1)[:, -2::-1].mean(axis=0)
    # The first value is the map's mean, and the drop after it says nothing.
    return [
        int(index) + 1
        for index in np.argsort(-drops)[:8]
        if 0 < index < 0.75 * len(drops)
        and beyond[index] < 0.3 * beyond[0]
        and drops[index]
        > max(_CLIFF, 2.5 * np.median(drops[max(index - 4, 1) : index].tolist() or 0.3))
    ]


def _least_tail(lifted: Array, valid: Array, prior: Array, rank: int) -> Array:
    """Find weights w, near `prior`, whose map w . lifted has the least energy past rank L.

    The rank says little about some changes, such as adding a constant to a map. So a facet that
    many pixels lie on moves only as far as the changes that the rank does fix show it to be off.
    """
    flat = lifted[:, valid]
    moment = flat @ flat.T / flat.shape[1]
    # The changes that leave the map's contrast alone, each moving the abundances by one in RMS.
    # Without that condition the answer would be a constant map, which has rank one.
    root = np.linalg.cholesky(moment + 1e-9 * np.eye(len(moment))).T
    changes = np.linalg.solve(root, np.linalg.svd((root[:, :-1] @ prior[:-1])[None])[2][1:].T)
    noisy = np.diag(np.arange(len(lifted)) < len(lifted) - 1)
    freedom = (valid.shape[0] - rank) * (valid.shape[1] - rank) * valid.mean()
    reader = prior
    for _ in range(8):
        left, _, right = np.linalg.svd(np.tensordot(reader, lifted, 1), full_matrices=False)
        tails = lifted - left[:, :rank] @ (left[:, :rank].T @ lifted)
        tails = (tails - tails @ right[:rank].T @ right[:rank])[:, valid]
        energy, variance = tails @ tails.T, max(float(reader[:-1] @ reader[:-1]), 1e-30)
        # Noise has energy in every tail; left in, it would favour the least noisy weights.
        energy = (energy - noisy * min(freedom, reader @ energy @ reader / variance)) / variance
        information, axes = np.linalg.eigh(changes.T @ energy @ changes)
        information, directions = information.clip(0), changes @ axes
        amounts = -(directions.T @ energy @ prior) / (information + _PRIOR_ERROR**-2)
        reader = prior + directions @ amounts
    if np.mean(np.abs(prior @ flat) < 2 * np.sqrt(variance)) < _WELL_SUPPORTED:
        return np.asarray(reader)
    error = max(3 * np.sqrt(information @ amounts**2 / max(information.sum(), 1e-30)), 1e-6)
    return np.asarray(
        prior - directions @ (directions.T @ energy @ prior / (information + error**-2))
    )
