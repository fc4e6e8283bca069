"""Connected patches of valid pixels, such as tablets on a tray, found strip by strip."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, counted

_SMALLEST = 5  # Pixels.


def object_sums(strips: Iterable[tuple[slice, Array]], notes: list[Note]) -> tuple[Array, Array]:
    """Return each object's sums (K, objects) of planes, of which the first is 1 where valid.

    Its centre (row and column, objects) comes second. Pixels that touch at a corner are connected.
    """
    from scipy import ndimage, sparse
    from scipy.sparse.csgraph import connected_components

    parts, links, count, above = [], [np.empty((2, 0), int)], 0, np.empty(0, int)
    for rows, planes in strips:
        labels, found = ndimage.label(planes[0], np.ones((3, 3)))
        weights = (*planes, *np.mgrid[rows, : planes.shape[2]])
        parts.append([np.bincount(labels.ravel(), own.ravel(), found + 1)[1:] for own in weights])
        top, bottom = np.where(labels[[0, -1]], labels[[0, -1]] + count - 1, -1)
        for shift in range(3 if above.size else 0):
            pairs = np.array([above[shift : shift + len(top)], top])
            links.append(np.unique(pairs[:, (pairs >= 0).all(axis=0)], axis=1))
        count, above = count + found, np.pad(bottom, 1, constant_values=-1)
    first, second = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (count, count))
    owners = connected_components(graph, directed=False)[1]
    sums = np.array([np.bincount(owners, own) for own in np.hstack(parts)])
    largest = sums[0].max(initial=0)
    least = math.ceil(min(max(_SMALLEST, math.sqrt(largest) / 2), largest))
    if specks := int(np.sum(sums[0] < least)):
        notes.append(Note(f"Ignored {counted(specks, 'speck')} of under {least} pixels."))
    sums = sums[:, sums[0] >= least]
    return sums[:-2], sums[-2:] / sums[0]
