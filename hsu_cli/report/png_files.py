"""`abundances.png` and `endmembers.png`.

They are drawn with Pillow, since importing Matplotlib takes longer than a small run.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache
from importlib.util import find_spec
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.geo.areas import pixel_width
from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line, spectrum_line
from hsu_cli.report.overview import Preview

_DPI = 300
# The sizes are in pixels.
_PAGE_WIDTH = 2160
_MARGIN = 30
_FONT_SIZE = 34
_LINE_HEIGHT = round(1.5 * _FONT_SIZE)
_MAX_LABEL_WIDTH = 520
_MIN_PANEL_WIDTH = 400  # Room for a name and a colour bar, however narrow the map is.
_MAX_MAP_HEIGHT = 960
_COLOUR_BAR_HEIGHT = 24
_SCALE_BAR_HEIGHT = 12
_MIN_CHART_HEIGHT = 840
_MAX_MAPS_IN_ONE_ROW = 4  # More are laid out in a square.
_LEGEND_ROWS = 25
_MAX_POINTS_WITH_DOTS = 19  # The few bands of a multispectral sensor are each marked.
_MAX_POINTS_WITH_ROUND_JOINTS = 299  # With more, round joints are slow to draw and do not show.
_MAX_LABEL_CHARACTERS = 80  # No longer start of a name is tried.


def cell_width(preview: Preview) -> float | None:
    """Return the metres on the ground across the middle cell of a preview, if they are known."""
    if not preview.grid:
        return None
    rows, cols = preview.residual.shape
    metres = pixel_width(preview.grid, preview.step * rows / 2, preview.step * cols / 2)
    return preview.step * metres if metres else None


def draw_abundances(
    path: Path,
    maps: Array,
    names: Sequence[str],
    colours: Sequence[str],
    cell_metres: float | None = None,
) -> None:
    """Draw every material's map with its colour bar, and a scale bar if a cell's width is known."""
    scales = list(map(pictures.material_scale, colours))
    images = list(map(pictures.scale_picture, maps, scales))
    count = len(names)
    columns = count if count <= _MAX_MAPS_IN_ONE_ROW else math.ceil(math.sqrt(count))
    available_width = max((_PAGE_WIDTH - _MARGIN) // columns - _MARGIN, _MIN_PANEL_WIDTH)
    zoom = min(available_width / images[0].width, _MAX_MAP_HEIGHT / images[0].height)
    resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
    map_width, map_height = (max(round(side * zoom), 1) for side in images[0].size)
    panel_width = max(map_width, _MIN_PANEL_WIDTH) + _MARGIN
    panel_height = map_height + 6 * _FONT_SIZE
    bar_width = min(max(map_width, 300), 600)
    note = pictures.folding_note(maps.shape[1:])
    width = max(columns * panel_width + _MARGIN, _text_width([note]) + 2 * _MARGIN)
    height = math.ceil(count / columns) * panel_height + _MARGIN + (2 * _FONT_SIZE if note else 0)
    if cell_metres:
        height += _LINE_HEIGHT

    sheet = Image.new("RGB", (width, height), "white")
    pen = ImageDraw.Draw(sheet)
    for index, (name, image, stops) in enumerate(zip(names, images, scales, strict=True)):
        left = _MARGIN + index % columns * panel_width
        top = _MARGIN + index // columns * panel_height
        _write(pen, left, top + _FONT_SIZE, _shorten(name, panel_width - _MARGIN), "ls")
        map_top = top + 50
        sheet.paste(
            image.convert("RGB").resize((map_width, map_height), resampling), (left, map_top)
        )
        _draw_colour_bar(sheet, stops, left, map_top + map_height + 16, bar_width)
    if cell_metres:
        top = math.ceil(count / columns) * panel_height + _MARGIN
        _draw_scale_bar(pen, top, bar_width / 2, cell_metres * images[0].width / map_width)
    _write(pen, _MARGIN, height - _MARGIN, note, "ls")
    _save(sheet, path)


def _draw_scale_bar(
    pen: ImageDraw.ImageDraw, top: int, max_width: float, pixel_metres: float
) -> None:
    """Draw the longest bar that fits of 1, 2 or 5 times a power of ten metres."""
    max_metres = max_width * pixel_metres
    power = 10.0 ** math.floor(math.log10(max_metres))
    metres = power * max((step for step in (2, 5) if step * power <= max_metres), default=1)
    right = _MARGIN + round(metres / pixel_metres)
    pen.rectangle((_MARGIN, top, right - 1, top + _SCALE_BAR_HEIGHT), "black")
    label = f"{metres / 1000:g} km" if metres >= 1000 else f"{metres:g} m"
    _write(pen, right + 16, top + _SCALE_BAR_HEIGHT / 2, label, "lm")


def _draw_colour_bar(
    sheet: Image.Image, stops: Sequence[str], left: int, top: int, width: int
) -> None:
    bar = Image.fromarray(pictures.gradient(stops).astype(np.uint8)[None])
    sheet.paste(bar.resize((width, _COLOUR_BAR_HEIGHT)), (left, top))
    pen = ImageDraw.Draw(sheet)
    pen.rectangle((left, top, left + width, top + _COLOUR_BAR_HEIGHT), outline="#888888", width=2)
    for share, text, anchor in ((0, "0", "la"), (0.5, "Fraction", "ma"), (1, "1", "ra")):
        _write(pen, left + share * width, top + _COLOUR_BAR_HEIGHT + 6, text, anchor)


def draw_bars(
    path: Path, rows: Sequence[Mapping[str, Any]], names: Sequence[str], colours: Sequence[str]
) -> None:
    """Draw a stacked bar of the `fractions` of each row of a table, beside its `name`."""
    labels = [_shorten(row["name"], _MAX_LABEL_WIDTH) for row in rows]
    left = _text_width(labels) + 2 * _MARGIN
    right = _PAGE_WIDTH - _MAX_LABEL_WIDTH - 4 * _MARGIN  # The legend lies beyond.
    bottom = _MARGIN + _LINE_HEIGHT * len(rows)
    height = max(bottom, _LINE_HEIGHT * len(names)) + 3 * _LINE_HEIGHT

    sheet = Image.new("RGB", (_PAGE_WIDTH, height), "white")
    pen = ImageDraw.Draw(sheet)
    for top, label, row in zip(range(_MARGIN, bottom, _LINE_HEIGHT), labels, rows, strict=True):
        _write(pen, left - 16, top + _LINE_HEIGHT / 2, label, "rm")
        edges = left + (right - left) * np.cumsum([0, *row["fractions"]])
        for (start, end), colour in zip(pairwise(edges), colours, strict=True):
            pen.rectangle((start, top + 5, max(start, end), top + _LINE_HEIGHT - 5), colour)
    for share in (0, 0.5, 1):
        _write(pen, left + share * (right - left), bottom + 8, f"{share:g}", "ma")
    _write(pen, (left + right) / 2, bottom + 8 + _LINE_HEIGHT, "Fraction", "ma")
    for index, (name, colour) in enumerate(zip(names, colours, strict=True)):
        top = _MARGIN + index * _LINE_HEIGHT
        pen.rectangle((right + 40, top + 10, right + 70, top + 40), colour)
        _write(pen, right + 86, top + _LINE_HEIGHT / 2, _shorten(name, _MAX_LABEL_WIDTH), "lm")
    _save(sheet, path)


def draw_endmembers(path: Path, spectra: Spectra, colours: Sequence[str]) -> None:
    """Draw all the spectra on one pair of axes."""
    lines = [
        Line(*spectrum_line(spectra.bands, values), pictures.line_colour(colour))
        for values, colour in zip(spectra.values.T, colours, strict=True)
    ]
    chart = Chart(lines, spectra.bands.axis_label)
    labels = [_shorten(name, _MAX_LABEL_WIDTH) for name in spectra.names]
    legend_column_width = _text_width(labels) + 130
    left = _text_width([label for _, label in chart.y_ticks]) + 2 * _MARGIN
    top = _MARGIN + 2 * _FONT_SIZE
    right = _PAGE_WIDTH - legend_column_width - _MARGIN
    bottom = top + max(_MIN_CHART_HEIGHT, _LINE_HEIGHT * min(len(labels), _LEGEND_ROWS))
    width = right + math.ceil(len(labels) / _LEGEND_ROWS) * legend_column_width + _MARGIN

    sheet = Image.new("RGB", (width, bottom + 4 * _FONT_SIZE), "white")
    pen = ImageDraw.Draw(sheet)
    _draw_axes(pen, chart, (left, top, right, bottom))
    for index, (line, label) in enumerate(zip(lines, labels, strict=True)):
        for segment in chart.segments(line, (left, top, right, bottom)):
            joint = "curve" if len(segment) <= _MAX_POINTS_WITH_ROUND_JOINTS else None
            pen.line(segment.ravel().tolist(), line.colour, 6, joint)
            if len(line.x) <= _MAX_POINTS_WITH_DOTS:
                for x, y in segment.tolist():
                    pen.ellipse((x - 8, y - 8, x + 8, y + 8), line.colour)
        x = right + 40 + index // _LEGEND_ROWS * legend_column_width
        y = top + index % _LEGEND_ROWS * _LINE_HEIGHT
        pen.line((x, y, x + 60, y), line.colour, 10)
        _write(pen, x + 76, y, label, "lm")
    _save(sheet, path)


def _draw_axes(pen: ImageDraw.ImageDraw, chart: Chart, box: tuple[int, int, int, int]) -> None:
    left, top, right, bottom = box
    for share, label in chart.y_ticks:
        y = bottom + share * (top - bottom)
        pen.line((left - 12, y, right, y), "#E6E6E6", 2)
        _write(pen, left - 20, y, label, "rm")
    for share, label in chart.x_ticks:
        x = left + share * (right - left)
        pen.line((x, bottom, x, bottom + 12), "black", 3)
        _write(pen, x, bottom + 20, label, "ma")
    pen.line((left, top, left, bottom, right, bottom), "black", 3)
    _write(pen, (left + right) / 2, bottom + 3 * _FONT_SIZE, chart.x_label, "ms")
    _write(pen, _MARGIN, _MARGIN, chart.y_label, "la")


def _write(pen: ImageDraw.ImageDraw, x: float, y: float, text: str, anchor: str) -> None:
    """Draw text. `anchor` is Pillow's code for the point of the text that lies at x and y."""
    pen.text((x, y), text, "black", _font(), anchor)


def _save(sheet: Image.Image, path: Path) -> None:
    sheet.save(path, dpi=(_DPI, _DPI), compress_level=1)


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Return Matplotlib's font, which has far more letters than Pillow's."""
    package = find_spec("matplotlib")
    assert package
    path = Path(str(package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(path, _FONT_SIZE)


def _text_width(texts: Sequence[str]) -> int:
    """Return the width in pixels of the widest text."""
    return round(max(map(_font().getlength, texts)))


def _shorten(name: str, width: float) -> str:
    """Shorten a name with an ellipsis until it fits a width in pixels."""
    lengths = range(min(len(name), _MAX_LABEL_CHARACTERS), 0, -1)
    forms = (name, *(f"{name[:length]}..." for length in lengths))
    return next(form for form in forms if _font().getlength(form) <= width)
