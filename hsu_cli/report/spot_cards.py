"""The cards on which a report's reader labels the proposed spots, and checks earlier labels."""

from __future__ import annotations

import hashlib
import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Window
from hsu_cli.base.spectra import Bands
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.report.charts import VALUE_LABEL, Chart, Line, spectrum_line
from hsu_cli.results.stored import StoredResult

Place: TypeAlias = tuple[int, int]

_RADIUS = 17  # The pixels on each side of a spot: enough to know a roof, a road or a shore by.
_SIDE = 2 * _RADIUS + 1
_SPECTRUM_BOX = (0, 0, 140, 44)  # Left, top, right and bottom, as in templates/spots.html.
_SPECTRUM_POINTS = 140  # One for each pixel of the box's width.
_DATA_ELEMENT = re.compile(rb'<script type="application/json" id="spot-data">([^<]*)</script>')
_MAX_LABEL_CARDS = 96  # A file may hold thousands of labels, and each card takes about 5 kB.


def spectra_in_tile(places: Sequence[Place], window: Window, planes: Array) -> dict[Place, Array]:
    """Return the spectra at those places that lie in a window, whose values are `planes`."""
    rows, cols = window
    return {
        (row, col): planes[:, row - rows.start, col - cols.start].copy()
        for row, col in places
        if rows.start <= row < rows.stop and cols.start <= col < cols.stop
    }


class SpotViewBuilder:
    """Gathers the spots' surroundings and spectra from the tiles, so the cube is not read again.

    Attributes:
        places: The spots' rows and columns in the window that is mapped.
    """

    def __init__(self) -> None:
        self.places: tuple[Place, ...] = ()
        self._spectra: dict[Place, Array] = {}
        self._earlier_views: dict[str, Any] = {}

    def begin(self, places: Sequence[Place], info: CubeInfo) -> None:
        """Make room for the spots at these rows and columns of a cube's file. A table has none."""
        top, left = info.origin
        if info.spatial:
            self.places = tuple((row - top, col - left) for row, col in places)
        self._info = info
        self._colours = np.full((len(self.places), 3, _SIDE, _SIDE), np.nan, np.float32)

    def copy_from(self, result: StoredResult) -> None:
        """Take the views from a result's report, for an edit that keeps its spots."""
        assert result.folder
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            page = (result.folder / "report.html").read_bytes()
            views = json.loads(_DATA_ELEMENT.findall(page)[0])["views"]
            low, high = map(float, views["valueRange"])
            self._earlier_views = {"spots": {**views["spots"]}, "valueRange": (low, high)}

    def add_tile(self, window: Window, colours: Array, spectra: Mapping[Place, Array]) -> None:
        """Keep a tile's part of each spot's surroundings. `colours` is zero where it is masked."""
        self._spectra |= spectra
        for place, surroundings in zip(self.places, self._colours, strict=True):
            rows, cols = (
                np.arange(max(centre - _RADIUS, span.start), min(centre + _RADIUS + 1, span.stop))
                for centre, span in zip(place, window, strict=True)
            )
            if not (rows.size and cols.size):
                continue
            part = colours[:, rows[:, None] - window[0].start, cols - window[1].start]
            part = np.where(part.any(axis=0), part, np.nan)
            surroundings[:, rows[:, None] - place[0] + _RADIUS, cols - place[1] + _RADIUS] = part

    def views(self) -> dict[str, Any]:
        """Return each spot's picture and spectrum by 'row,col' in the file, and the values' range.

        All the pictures have one contrast and all the spectra one scale, so that they compare.
        """
        from PIL import Image

        from hsu_cli.report.pictures import data_url, stretch_to_bytes

        if not self._spectra:
            return self._earlier_views
        bands = self._info.bands
        top, left = self._info.origin
        lines = {
            place: Line(*spectrum_line(bands, spectrum, _SPECTRUM_POINTS), "")
            for place, spectrum in self._spectra.items()
        }
        chart = Chart(list(lines.values()), bands.axis_label)
        strip = stretch_to_bytes(np.hstack(list(self._colours)), bands.has_true_colour)
        opacity = 255 * np.isfinite(self._colours[:, 0]).astype(np.uint8)
        pictures = np.stack([*strip.reshape(3, *opacity.shape), opacity], axis=-1)
        spots = {
            f"{row + top},{col + left}": {
                "picture": data_url(Image.fromarray(picture)),
                "spectrum": chart.svg_path(lines[row, col], _SPECTRUM_BOX),
            }
            for (row, col), picture in zip(self.places, pictures, strict=True)
            if (row, col) in lines
        }
        return {"spots": spots, "valueRange": chart.y_limits}


def card_places(record: Mapping[str, Any]) -> list[Place]:
    """Return the rows and columns in the file of the pixels that get a card."""
    return [(spot["row"], spot["col"]) for spot in _card_spots(record)]


def spot_section(
    views: Mapping[str, Any], bands: Bands, record: Mapping[str, Any]
) -> dict[str, Any]:
    """Return what templates/spots.html shows, with the `data` for scripts/spots.js."""
    labels = _labels(record)
    counts = Counter(label["class"] for label in labels)
    cards = [
        {
            "place": place,
            "label": spot.get("class"),
            "predicted": spot.get("predicted"),
            "disagrees": spot.get("disagrees", False),
            "isUnused": not spot.get("used", True),
        }
        for spot in _card_spots(record)
        if (place := f"{spot['row']},{spot['col']}") in views.get("spots", ())
    ]
    classes = [
        {"name": material["name"], "colour": material["colour"], "count": counts[material["name"]]}
        for material in record["materials"]
        if material["name"] in counts or not re.fullmatch(r"material_\d+", material["name"])
    ]
    # The choices hold for these pixels of this cube, wherever the folder is moved to.
    subject = json.dumps([record["input"]["sha256"], cards])
    return {
        "label_count": len(labels),
        "tested_count": sum(label["predicted"] is not None for label in labels),
        "disagreeing_count": sum(label["disagrees"] for label in labels),
        "left_out_accuracy": (record.get("labels") or {}).get("left_out_accuracy"),
        "axes": _describe_axes(bands, *views["valueRange"]) if views else "",
        "data": {
            "cards": cards,
            "views": views,
            "classes": classes,
            "storageKey": f"hsu labels {hashlib.sha256(subject.encode()).hexdigest()}",
        },
    }


def _describe_axes(bands: Bands, low: float, high: float) -> str:
    """Say what the spectra's axes are, since a card has no room for their labels."""
    low, high = (float(f"{limit:.2g}") for limit in (low, high))
    across = f"{bands.axis_label}, {bands.axis.min():.5g} to {bands.axis.max():.5g}"
    return f"Across: {across}. Up: {VALUE_LABEL}, {low:g} to {high:g}."


def _labels(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    return list((record.get("labels") or {}).get("spots", ()))


def _card_spots(record: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """Return the labels that disagree, the proposed spots, and then the latest other labels."""
    labels = _labels(record)
    disagreeing = [label for label in labels if label["disagrees"]][:_MAX_LABEL_CARDS]
    agreeing = [label for label in labels if not label["disagrees"]]
    room = _MAX_LABEL_CARDS - len(disagreeing)
    return [*disagreeing, *record.get("spots", ()), *agreeing[max(len(agreeing) - room, 0) :]]
