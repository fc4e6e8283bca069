"""Ward's linkage of points that may join only along the edges of a graph."""

from __future__ import annotations

import math

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.numerics.subspace import squared_lengths

_ABSORBING_RATIO = 4  # A region this many times as large hardly moves when it absorbs another.


def connected_labels(left: Array, right: Array, count: int) -> Array:
    """Number the connected parts of a graph of `count` nodes, by merging neighbours at any cost.

    SciPy's routine is faster, but importing it takes longer than labelling any small scene.
    """
    return ward_labels(np.zeros((1, count)), *_distinct_edges(left, right, count), 1, math.inf)


def ward_labels(points: Array, left: Array, right: Array, count: int, max_cost: float) -> Array:
    """Label the points (P, N), merging until `count` regions remain or every merge costs too much.

    Edge k joins the neighbours left[k] and right[k]. Many merges are made at once: of regions that
    are each other's best partner, and of a region into a far larger one, whose mean it hardly
    moves.
    """
    means = np.ascontiguousarray(points.T, np.float32)
    sizes = np.ones(len(means), np.float32)
    labels = np.arange(len(means))
    while len(means) > count and len(left):
        differences = means.take(left, axis=0) - means.take(right, axis=0)
        costs = squared_lengths(differences.T) / (1 / sizes[left] + 1 / sizes[right])
        targets = _merge_targets(left, right, costs, sizes, len(means) - count, max_cost)
        survives = targets == np.arange(len(means))
        if survives.all():
            break
        new_labels = (np.cumsum(survives) - 1)[targets]
        sums = np.array([np.bincount(new_labels, component * sizes) for component in means.T])
        sizes = np.bincount(new_labels, sizes).astype(np.float32)
        means = np.ascontiguousarray((sums / sizes).T, np.float32)
        labels = new_labels[labels]
        left, right = _distinct_edges(new_labels[left], new_labels[right], len(means))
    return labels


def _distinct_edges(left: Array, right: Array, count: int) -> tuple[Array, Array]:
    """Return the edges among `count` regions, each once, without those from a region to itself."""
    keys = np.sort((np.minimum(left, right) * count + np.maximum(left, right))[left != right])
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)


def _merge_targets(
    left: Array, right: Array, costs: Array, sizes: Array, merges_wanted: int, max_cost: float
) -> Array:
    """Return the region that each joins in this round: itself, if it survives."""
    regions = np.arange(len(sizes))
    # Positive floats sort as their bits do, so one number holds a cost and breaks its ties.
    shuffle = np.random.default_rng(0).permutation(len(costs))
    keys = costs[shuffle].view(np.int32).astype(np.int64) << 32 | np.arange(len(costs))
    no_edge = np.iinfo(np.int64).max
    best_keys = np.full(len(sizes), no_edge)
    for ends in (left, right):
        np.minimum.at(best_keys, ends[shuffle], keys)
    has_edge = best_keys < no_edge
    best_edges = shuffle[np.where(has_edge, best_keys & 0xFFFFFFFF, 0)]
    partners = np.where(has_edge, left[best_edges] + right[best_edges] - regions, regions)

    cutoff = np.partition(best_keys, merges_wanted // 2)[merges_wanted // 2]
    is_cheap = (best_keys <= cutoff) & (costs[best_edges] < max_cost)
    is_mutual = partners[partners] == regions
    is_smaller = (sizes < sizes[partners]) | ((sizes == sizes[partners]) & (regions > partners))
    is_absorbed = _ABSORBING_RATIO * sizes <= sizes[partners]
    targets = np.where(is_cheap & ((is_mutual & is_smaller) | is_absorbed), partners, regions)
    while (targets != targets[targets]).any():  # A target may itself join another region.
        targets = targets[targets]
    return targets
