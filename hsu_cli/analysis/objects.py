"""Connected patches of valid pixels, such as tablets on a tray, found strip by strip."""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, count_with_noun

_MIN_OBJECT_PIXELS = 5  # A smaller patch is a speck of noise that passed the mask.
_BACKGROUND = -1


def object_sums(strips: Iterable[tuple[slice, Array]], notes: list[Note]) -> tuple[Array, Array]:
    """Return each object's sums of the layers, (layers, objects), and its centre, (2, objects).

    A strip is its rows and its layers, of which the first is 1 where a pixel is valid. Pixels that
    touch at a corner are connected. Each strip is labelled alone, and then the pieces that touch
    across strips are joined.
    """
    from scipy import ndimage, sparse
    from scipy.sparse.csgraph import connected_components

    piece_sums = []
    piece_count = 0
    links = [np.empty((2, 0), int)]
    row_above = None
    for rows, layers in strips:
        labels, new_pieces = ndimage.label(layers[0], np.ones((3, 3)))
        summands = (*layers, *np.mgrid[rows, : layers.shape[2]])  # The coordinates give the centre.
        piece_sums.append(
            [np.bincount(labels.ravel(), layer.ravel(), new_pieces + 1)[1:] for layer in summands]
        )
        edge_labels = labels[[0, -1]]
        top_row, bottom_row = np.where(edge_labels, edge_labels + piece_count - 1, _BACKGROUND)
        if row_above is not None:
            links += _touching_pieces(row_above, top_row)
        row_above = bottom_row
        piece_count += new_pieces
    upper, lower = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(upper)), (upper, lower)), (piece_count, piece_count))
    _, object_of_piece = connected_components(graph, directed=False)
    sums = np.array([np.bincount(object_of_piece, layer) for layer in np.hstack(piece_sums)])

    # Specks grow with the resolution, so the limit follows the side of the largest object.
    sizes = sums[0]
    largest = sizes.max(initial=0)
    min_size = math.ceil(min(max(_MIN_OBJECT_PIXELS, math.sqrt(largest) / 2), largest))
    if specks := int(np.sum(sizes < min_size)):
        notes.append(
            Note(f"Ignored {count_with_noun(specks, 'speck')} of under {min_size} pixels.")
        )
    sums = sums[:, sizes >= min_size]
    return sums[:-2], sums[-2:] / sums[0]


def _touching_pieces(upper_row: Array, lower_row: Array) -> list[Array]:
    """Return the pairs of pieces, (2, pairs), that touch along an edge or at a corner."""
    padded = np.pad(upper_row, 1, constant_values=_BACKGROUND)
    links = []
    for shift in range(3):
        pairs = np.array([padded[shift : shift + len(lower_row)], lower_row])
        links.append(np.unique(pairs[:, (pairs != _BACKGROUND).all(axis=0)], axis=1))
    return links
