"""Reading back what a report shows of its cube, so that the report of an edit needs no cube."""

from __future__ import annotations

import base64
import json
import re
import zlib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.report.pixel_spectra import PixelSpectra, restore_spectra
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.windows import read_pixels

_PAGE_NAME = "report.html"
_MAX_BYTES = 2**26  # Several times the largest page, and what it unpacks to.
_DATA_ELEMENT = re.compile(rb'<script type="application/json" id="data">([^<]*)</script>')
# The names that the pages of 0.3.0 have for some values and arrays.
_EARLIER_NAMES = {
    "arrays": "contents",
    "regular": "regularCount",
    "exact": "remainderPixels",
    "exactScores": "remainderScores",
    "exactScales": "remainderScales",
}


@dataclass(frozen=True)
class PagePreview:
    """The parts of a `Preview` that come from the cube. No merge or calibration changes them.

    Attributes:
        step: The stride of the cells in rows and columns.
        rgb: The picture of the cube, as bytes (3, rows, cols).
        places: Each cell's row and column in a swath's file, (2, rows, cols). None for no swath.
        spectra: The sampled pixels, as the page restores them.
        positions: Their rows and columns in the result's maps, (2, N), or -1 where unknown.
        regular_count: How many of them, from the first, lie on a grid.
        spectra_step: The stride of that grid.
    """

    step: int
    rgb: Array
    places: Array | None
    spectra: PixelSpectra
    positions: Array
    regular_count: int
    spectra_step: int


def read_page(result: StoredResult) -> PagePreview | None:
    """Return what a result's report holds. A page that is gone, cut or another's gives None."""
    if result.folder is None or _PAGE_NAME not in result.listed_files:
        return None
    with suppress(OSError, ValueError, LookupError, TypeError, AttributeError, zlib.error):
        with (result.folder / _PAGE_NAME).open("rb") as file:
            data = _with_present_names(json.loads(_DATA_ELEMENT.findall(file.read(_MAX_BYTES))[0]))
        shown = [(material["name"], material["cover"]) for material in data["materials"]]
        if shown == [(material.name, material.cover) for material in result.run.materials]:
            return _unpack_preview(data, result)
    return None


def _unpack_preview(data: Mapping[str, Any], result: StoredResult) -> PagePreview | None:
    """Undo `page_data`. A page with no picture has nothing of its cube."""
    block = zlib.decompressobj().decompress(base64.b64decode(data["block"]), _MAX_BYTES)
    arrays = {
        name: np.frombuffer(block, np.dtype(dtype).newbyteorder("<"), size, offset)
        for name, (dtype, offset, size) in _with_present_names(data["contents"]).items()
    }
    if "rgb" not in arrays:
        return None
    places = arrays["places"].reshape(-1, 2).T
    measured, modelled = restore_spectra(arrays, len(result.spectra.bands))
    misfit = np.zeros(places.shape[1], np.float32)  # Only the page of a table states it.
    top, _, left, _ = result.window or (0, 0, 0, 0)
    if "positions" in arrays:
        positions = arrays["positions"].reshape(places.shape[::-1]).T
    else:  # The pages of 0.3.0 have none, and only those of a swath do not follow from the places.
        positions = np.full_like(places, -1) if "lookup" in arrays else places - [[top], [left]]
    if result.row_names and places.size:
        misfit = read_pixels(result.other_layers["residual"], places[0] - top, places[1])[0]
    return PagePreview(
        step=int(data["step"]),
        rgb=arrays["rgb"].reshape(3, *data["shape"]),
        places=arrays["lookup"].reshape(2, *data["shape"]) if "lookup" in arrays else None,
        spectra=PixelSpectra(places, measured, modelled, misfit),
        positions=positions,
        regular_count=int(data["regularCount"]),
        spectra_step=int(data["spectraStep"]),
    )


def _with_present_names(values: Mapping[str, Any]) -> dict[str, Any]:
    return {_EARLIER_NAMES.get(name, name): value for name, value in values.items()}
