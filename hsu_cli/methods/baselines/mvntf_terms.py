"""MVNTF with a regulariser on auxiliary copies of the maps. F is MVNTF's objective.

SSWNTF and SPLRTF are reconstructions from their abstracts, and may differ from the published
algorithms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.baselines.iteration import Iterate
from hsu_cli.methods.baselines.mvntf import Factors, rescaled, tensor_method

_DIAGONAL = 1 / math.sqrt(2)
_NEIGHBOURS = np.array([[[_DIAGONAL, 1, _DIAGONAL], [1, 0, 1], [_DIAGONAL, 1, _DIAGONAL]]])


@tensor_method
def fit_tv(factors: Factors) -> Iterator[Iterate]:
    """F + lambda TV(E) + mu/2 (||E - U V^T||^2 + ||U - A||^2 + ||V - B||^2); the answer is E."""
    weight, mu = factors.weights["lambda"], factors.weights["mu"]
    left, right, smooth = factors.left, factors.right, factors.maps
    denoiser = TvDenoiser(factors.valid, len(smooth))
    while True:
        fit = factors.update(tethers=(mu, left, right))
        left = rescaled(left, smooth @ right + factors.left, left @ (right.mT @ right) + left)
        right = rescaled(right, smooth.mT @ left + factors.right, right @ (left.mT @ left) + right)
        product = left @ right.mT
        smooth = denoiser.denoise(product, weight / mu)
        gaps = (
            _square(smooth - product)
            + _square(left - factors.left)
            + _square(right - factors.right)
        )
        yield factors.iterate(fit + weight * denoiser.variation(smooth) + mu / 2 * gaps, smooth)


@tensor_method
def fit_sswntf(factors: Factors) -> Iterator[Iterate]:
    """F + lambda <W, E> + mu/2 ||E - S||^2, E >= 0; W is large where a material is scarce."""
    from scipy.ndimage import correlate

    weight, mu, valid = factors.weights["lambda"], factors.weights["mu"], factors.valid
    cover = np.maximum(correlate(valid[None].astype(float), _NEIGHBOURS, mode="nearest"), 1e-9)
    sparse = factors.maps
    while True:
        seen = factors.maps * valid
        overall = np.sqrt(np.square(seen).sum(axis=(1, 2), keepdims=True) / valid.sum())
        nearby = correlate(seen, _NEIGHBOURS, mode="nearest") / cover
        prices = weight * valid / ((overall + 0.01) * (nearby + 0.01))
        fit = factors.update(mu * sparse, mu)
        sparse = np.maximum(factors.maps - prices / mu, 0)
        penalty = float(np.vdot(prices, sparse)) + mu / 2 * _square(sparse - factors.maps)
        yield factors.iterate(fit + penalty, factors.maps)


@tensor_method
def fit_splrtf(factors: Factors) -> Iterator[Iterate]:
    """F + lambda1 sum |S| + lambda2 sum ||S_r||_*, by ADMM on a sparse and a low-rank copy."""
    sparsity, rankness, mu = (factors.weights[name] for name in ("lambda1", "lambda2", "mu"))
    sparse = low_rank = factors.maps
    sparse_dual, low_rank_dual = np.zeros((2, *sparse.shape))
    while True:
        fit = factors.update(mu * (sparse - sparse_dual + low_rank - low_rank_dual), 2 * mu)
        maps = factors.maps
        sparse = np.maximum(maps + sparse_dual - sparsity / mu * factors.valid, 0)
        low_rank = _shrink_singular_values(maps + low_rank_dual, rankness / mu)
        sparse_dual += maps - sparse
        low_rank_dual += maps - low_rank
        left, right = (np.asarray(np.linalg.qr(f, "r")) for f in (factors.left, factors.right))
        nuclear = float(np.linalg.svd(left @ right.mT, compute_uv=False).sum())
        penalty = sparsity * float((maps * factors.valid).sum()) + rankness * nuclear
        gap = max(_square(maps - sparse), _square(maps - low_rank))
        yield factors.iterate(fit + penalty, maps, consistent=gap < 1e-6 * _square(maps))


class TvDenoiser:
    """argmin 1/2 ||E - Z||^2 + w TV(E) within Z's range, by Beck and Teboulle's dual method.

    TV is isotropic, over forward differences between valid pixels. The dual is kept between calls.
    """

    def __init__(self, valid: Array, materials: int) -> None:
        self._edges = np.zeros((2, 1, *valid.shape), np.float32)
        self._edges[0, 0, :-1] = valid[1:] & valid[:-1]
        self._edges[1, 0, :, :-1] = valid[:, 1:] & valid[:, :-1]
        self._dual: Array = np.zeros((2, materials, *valid.shape), np.float32)

    def variation(self, maps: Array) -> float:
        return float(_lengths(self._gradient(maps)).sum(dtype=np.float64))

    def denoise(self, noisy: Array, weight: float, steps: int = 20) -> Array:
        if not weight:
            return noisy
        noisy = noisy.astype(np.float32)
        low, high = float(noisy.min()), float(noisy.max())

        def primal(dual: Array) -> Array:
            divergence = dual[0] + dual[1]
            divergence[:, 1:] -= dual[0, :, :-1]
            divergence[:, :, 1:] -= dual[1, :, :, :-1]
            return np.asarray((noisy + weight * divergence).clip(low, high))

        ahead: Array = self._dual
        gamma = 1.0
        for _ in range(steps):
            dual = ahead + self._gradient(primal(ahead)) / (8 * weight)
            dual /= np.maximum(_lengths(dual), 1)
            previous, gamma = gamma, (1 + math.sqrt(1 + 4 * gamma**2)) / 2
            ahead, self._dual = dual + (previous - 1) / gamma * (dual - self._dual), dual
        return primal(self._dual).astype(np.float64)

    def _gradient(self, maps: Array) -> Array:
        gradient = np.zeros((2, *maps.shape), maps.dtype)
        np.subtract(maps[:, 1:], maps[:, :-1], out=gradient[0, :, :-1])
        np.subtract(maps[:, :, 1:], maps[:, :, :-1], out=gradient[1, :, :, :-1])
        gradient *= self._edges
        return gradient


def _shrink_singular_values(maps: Array, amount: float) -> Array:
    """Subtract `amount` from every singular value, by way of the smaller Gram matrix."""
    if maps.shape[1] < maps.shape[2]:
        return _shrink_singular_values(maps.mT, amount).mT
    squares, axes = np.linalg.eigh(maps.mT @ maps)
    kept = np.maximum(1 - amount / np.sqrt(squares.clip(1e-30)), 0)
    return np.asarray(maps @ (axes * kept[:, None]) @ axes.mT)


def _lengths(field: Array) -> Array:
    return np.asarray(np.sqrt(field[0] * field[0] + field[1] * field[1]))


def _square(values: Array) -> float:
    return float(np.vdot(values, values))
