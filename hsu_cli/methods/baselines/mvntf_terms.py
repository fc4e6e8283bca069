"""MVNTF with a regulariser on auxiliary copies of the maps. F is MVNTF's objective.

SSWNTF and SPLRTF are reconstructions from their abstracts, and may differ from the published
algorithms.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.baselines.iteration import Iterate
from hsu_cli.methods.baselines.mvntf import Factors, multiplicative_update, tensor_method
from hsu_cli.methods.gradpapa.solver import nesterov_momenta

# The weights of a pixel's eight neighbours: one over their distance.
_DIAGONAL = 1 / math.sqrt(2)
_NEIGHBOURS = np.array([[[_DIAGONAL, 1, _DIAGONAL], [1, 0, 1], [_DIAGONAL, 1, _DIAGONAL]]])
_ABUNDANCE_OFFSET = 0.01  # Keeps SSWNTF's weights finite where a material is absent.
_COPY_TOL = 1e-6  # SPLRTF may stop once its copies' relative squared distance is under this.
_DENOISING_STEPS = 20  # Few are needed, since each call goes on from the last one's dual.


@tensor_method
def fit_tv(factors: Factors) -> Iterator[Iterate]:
    """F + lambda TV(E) + mu/2 (||E - U V^T||^2 + ||U - A||^2 + ||V - B||^2); the answer is E."""
    tv_weight = factors.weights["lambda"]
    mu = factors.weights["mu"]
    left = factors.left  # U
    right = factors.right  # V
    smooth = factors.maps  # E
    denoiser = TvDenoiser(factors.valid, len(smooth))
    while True:
        misfit = factors.update(factor_copies=(mu, left, right))
        left = multiplicative_update(
            left, smooth @ right + factors.left, left @ (right.mT @ right) + left
        )
        right = multiplicative_update(
            right, smooth.mT @ left + factors.right, right @ (left.mT @ left) + right
        )
        product = left @ right.mT
        smooth = denoiser.denoise(product, tv_weight / mu)
        distances = (
            _squared_norm(smooth - product)
            + _squared_norm(left - factors.left)
            + _squared_norm(right - factors.right)
        )
        objective = misfit + tv_weight * denoiser.variation(smooth) + mu / 2 * distances
        yield factors.as_iterate(objective, smooth)


@tensor_method
def fit_sswntf(factors: Factors) -> Iterator[Iterate]:
    """F + lambda <W, E> + mu/2 ||E - S||^2, E >= 0; W is large where a material is scarce."""
    from scipy.ndimage import correlate

    sparsity_weight = factors.weights["lambda"]
    mu = factors.weights["mu"]
    valid = factors.valid
    neighbour_totals = np.maximum(
        correlate(valid[None].astype(float), _NEIGHBOURS, mode="nearest"), 1e-9
    )
    sparse = factors.maps  # E
    while True:
        valid_maps = factors.maps * valid
        rms = np.sqrt(np.square(valid_maps).sum(axis=(1, 2), keepdims=True) / valid.sum())
        local_means = correlate(valid_maps, _NEIGHBOURS, mode="nearest") / neighbour_totals
        presence = (rms + _ABUNDANCE_OFFSET) * (local_means + _ABUNDANCE_OFFSET)
        weights = sparsity_weight * valid / presence  # lambda W
        misfit = factors.update(linear=mu * sparse, quadratic=mu)
        sparse = np.maximum(factors.maps - weights / mu, 0)
        penalty = float(np.vdot(weights, sparse)) + mu / 2 * _squared_norm(sparse - factors.maps)
        yield factors.as_iterate(misfit + penalty, factors.maps)


@tensor_method
def fit_splrtf(factors: Factors) -> Iterator[Iterate]:
    """F + lambda1 sum |S| + lambda2 sum ||S_r||_*, by ADMM on a sparse and a low-rank copy."""
    sparsity_weight = factors.weights["lambda1"]
    nuclear_weight = factors.weights["lambda2"]
    mu = factors.weights["mu"]
    sparse = low_rank = factors.maps
    sparse_dual, low_rank_dual = np.zeros((2, *sparse.shape))
    while True:
        linear = mu * (sparse - sparse_dual + low_rank - low_rank_dual)
        misfit = factors.update(linear, quadratic=2 * mu)
        maps = factors.maps
        sparse = np.maximum(maps + sparse_dual - sparsity_weight / mu * factors.valid, 0)
        low_rank = _shrink_singular_values(maps + low_rank_dual, nuclear_weight / mu)
        sparse_dual += maps - sparse
        low_rank_dual += maps - low_rank
        l1_norm = float((maps * factors.valid).sum())
        penalty = sparsity_weight * l1_norm + nuclear_weight * _nuclear_norm(factors)
        distance = max(_squared_norm(maps - sparse), _squared_norm(maps - low_rank))
        copies_agree = distance < _COPY_TOL * _squared_norm(maps)
        yield factors.as_iterate(misfit + penalty, maps, may_stop=copies_agree)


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
        return float(_magnitudes(self._gradient(maps)).sum(dtype=np.float64))

    def denoise(self, noisy: Array, weight: float, steps: int = _DENOISING_STEPS) -> Array:
        if not weight:
            return noisy
        noisy = noisy.astype(np.float32)
        low = float(noisy.min())
        high = float(noisy.max())

        def primal(dual: Array) -> Array:
            divergence = dual[0] + dual[1]
            divergence[:, 1:] -= dual[0, :, :-1]
            divergence[:, :, 1:] -= dual[1, :, :, :-1]
            return np.asarray((noisy + weight * divergence).clip(low, high))

        ahead: Array = self._dual
        for momentum in islice(nesterov_momenta(), steps):
            dual = ahead + self._gradient(primal(ahead)) / (8 * weight)
            dual /= np.maximum(_magnitudes(dual), 1)
            ahead = dual + momentum * (dual - self._dual)
            self._dual = dual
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
    shrinkage = np.maximum(1 - amount / np.sqrt(squares.clip(1e-30)), 0)
    return np.asarray(maps @ (axes * shrinkage[:, None]) @ axes.mT)


def _nuclear_norm(factors: Factors) -> float:
    """Return the sum of the maps' singular values, from the small triangles of A's and B's QR."""
    left = np.asarray(np.linalg.qr(factors.left, "r"))
    right = np.asarray(np.linalg.qr(factors.right, "r"))
    return float(np.linalg.svd(left @ right.mT, compute_uv=False).sum())


def _magnitudes(field: Array) -> Array:
    return np.asarray(np.sqrt(field[0] * field[0] + field[1] * field[1]))


def _squared_norm(values: Array) -> float:
    return float(np.vdot(values, values))
