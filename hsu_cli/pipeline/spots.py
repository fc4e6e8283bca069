"""The spots that a result proposes for labelling, in the cube's file and on the map."""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Layout
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.model import Fit
from hsu_cli.methods.spots import propose_spots
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.results.stored import StoredResult

SPOT_COUNT = 48  # More labels than these gain little.
_COORDINATE_DIGITS = (
    12  # Finer than a millimetre, in metres or degrees, and free of rounding noise.
)
_LOOKUP_SIDE = 512  # Cells, of the windows in which a swath's lookup table is read.


def spot_records(scene: Scene, fit: Fit, seed: int) -> list[dict[str, Any]]:
    """Return the fit's spots, or else those that span the scene. A table of spectra has none.

    They come from the scene's sample, so neither the tiles nor the cores can change them.
    """
    info = scene.info
    if not info.spatial:
        return []
    if fit.spots is None:
        sample = scene.on_bands(fit.materials.bands).sample()
        cells = _map_cells(info, sample.places)
        is_mapped = sample.valid & (cells[0] >= 0).reshape(sample.valid.shape)
        chosen = propose_spots(sample.pixels, is_mapped, SPOT_COUNT, seed)
        places = sample.places[:, chosen]
    else:
        cells = _map_cells(info, fit.spots)
        chosen = np.flatnonzero(cells[0] >= 0)
        places = fit.spots[:, chosen]
    in_file = (places.T + info.origin).tolist()
    return [
        {"spot": number, "row": row, "col": col, **_centre(info, *cell)}
        for number, ((row, col), cell) in enumerate(
            zip(in_file, cells[:, chosen].T.tolist(), strict=True), start=1
        )
    ]


def recorded_places(result: StoredResult) -> Array | None:
    """Return a result's spots as a fit names them, if it has any."""
    top, bottom, left, right = result.window or (0, 0, 0, 0)
    places = [
        (spot.row - top, spot.col - left)
        for spot in result.run.spots or ()
        if top <= spot.row < bottom and left <= spot.col < right
    ]
    return np.transpose(places) if places else None


def _map_cells(info: CubeInfo, places: Array) -> Array:
    """Return the cell of the maps that shows each of the cube's pixels (2, N), or -1 if none does.

    A swath's lookup table repeats some pixels, and leaves others out.
    """
    if info.lookup is None:
        return places
    codes, positions = np.unique(
        np.ravel_multi_index(tuple(places), info.shape), return_inverse=True
    )
    is_wanted = np.zeros(info.shape, bool)
    is_wanted.flat[codes] = True
    cells = np.full((2, len(codes)), -1)
    for rows, cols in Layout((1, *info.map_shape)).windows(_LOOKUP_SIDE, _LOOKUP_SIDE):
        shown, inside = info.swath_places(rows, cols)
        shown_codes = np.ravel_multi_index(tuple(shown), info.shape, mode="clip")
        hits = inside & is_wanted.ravel()[shown_codes]
        hit_codes, first = np.unique(shown_codes[hits], return_index=True)
        hit_cells = np.argwhere(hits)[first] + (rows.start, cols.start)
        cells[:, np.searchsorted(codes, hit_codes)] = hit_cells.T
    return cells[:, positions]


def _centre(info: CubeInfo, row: int, col: int) -> dict[str, float]:
    """Return the `x` and `y` of the centre of a cell of the maps, if they have a grid."""
    if info.map_grid is None:
        return {}
    x, y = np.reshape(info.map_grid.transform, (2, 3)) @ (col + 0.5, row + 0.5, 1)
    return {"x": float(f"{x:.{_COORDINATE_DIGITS}g}"), "y": float(f"{y:.{_COORDINATE_DIGITS}g}")}
