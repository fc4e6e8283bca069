"""Connected patches of valid pixels, such as tablets on a tray, found strip by strip."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, count_with_noun
from hsu_cli.io.geo.coverage import Edges, edges_between
from hsu_cli.io.geo.outlines import trace_zones
from hsu_cli.io.geo.zones import Zones
from hsu_cli.results.comparable import SharedGrid
from hsu_cli.results.cover import grid_strips

_MIN_OBJECT_PIXELS = 5  # A smaller patch is a speck of noise that passed the mask.
_BACKGROUND = -1


def find_objects(grid: SharedGrid, notes: list[Note]) -> tuple[Zones, Array]:
    """Return the objects as zones, and the row and column of their centres, (2, objects).

    A pixel belongs to an object if any result on the grid has it, and pixels that touch at a corner
    are connected. Each strip is labelled alone, and then the pieces that touch across strips are
    joined. The zones can be outlined only in those strips, which are the `grid_strips`.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    piece_sums = []
    piece_count = 0
    first_pieces = {}
    links = [np.empty((2, 0), int)]
    row_above = None
    for rows in grid_strips(grid):
        labels, new_pieces = _label_pieces(grid, rows)
        summands = (labels > 0, *np.mgrid[rows, : grid.shape[1]])
        piece_sums.append(
            [np.bincount(labels.ravel(), layer.ravel(), new_pieces + 1)[1:] for layer in summands]
        )
        edge_labels = labels[[0, -1]]
        top_row, bottom_row = np.where(edge_labels, edge_labels + piece_count - 1, _BACKGROUND)
        if row_above is not None:
            links += _touching_pieces(row_above, top_row)
        row_above = bottom_row
        first_pieces[rows.start] = piece_count
        piece_count += new_pieces
    upper, lower = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(upper)), (upper, lower)), (piece_count, piece_count))
    _, patch_of_piece = connected_components(graph, directed=False)
    sums = np.array([np.bincount(patch_of_piece, layer) for layer in np.hstack(piece_sums)])
    is_object = _large_enough(sums[0], notes)
    object_of_piece = np.where(is_object, np.cumsum(is_object) - 1, _BACKGROUND)[patch_of_piece]

    def label_objects(rows: slice) -> Array:
        labels, count = _label_pieces(grid, rows)
        objects = np.append(_BACKGROUND, object_of_piece[first_pieces[rows.start] :][:count])
        return np.asarray(objects[labels])

    def edges_within(rows: slice) -> Iterator[Edges]:
        yield edges_between(label_objects(rows)).within(slice(0, rows.stop - rows.start))

    def outlines() -> Array:
        strips = ((rows.start, 0, label_objects(rows)) for rows in grid_strips(grid))
        return trace_zones(strips, int(is_object.sum()))

    zones = Zones(list(range(1, is_object.sum() + 1)), edges_within, outlines)
    return zones, sums[1:, is_object] / sums[0, is_object]


def _label_pieces(grid: SharedGrid, rows: slice) -> tuple[Array, int]:
    """Number, from 1, the connected pieces of valid pixels in a strip. Return their count too."""
    from scipy import ndimage

    valid = np.zeros((rows.stop - rows.start, grid.shape[1]), bool)
    for index in range(len(grid.results)):
        valid |= np.isfinite(grid.read_fractions(index, rows)[0])
    labels, count = ndimage.label(valid, np.ones((3, 3)))
    return labels, int(count)


def _large_enough(sizes: Array, notes: list[Note]) -> Array:
    """Say which patches are objects, and not specks."""
    # Specks grow with the resolution, so the limit follows the side of the largest object.
    largest = sizes.max(initial=0)
    min_size = math.ceil(min(max(_MIN_OBJECT_PIXELS, math.sqrt(largest) / 2), largest))
    if specks := int(np.sum(sizes < min_size)):
        notes.append(
            Note(f"Ignored {count_with_noun(specks, 'speck')} of under {min_size} pixels.")
        )
    return np.asarray(sizes >= min_size)


def _touching_pieces(upper_row: Array, lower_row: Array) -> list[Array]:
    """Return the pairs of pieces, (2, pairs), that touch along an edge or at a corner."""
    padded = np.pad(upper_row, 1, constant_values=_BACKGROUND)
    links = []
    for shift in range(3):
        pairs = np.array([padded[shift : shift + len(lower_row)], lower_row])
        links.append(np.unique(pairs[:, (pairs != _BACKGROUND).all(axis=0)], axis=1))
    return links
