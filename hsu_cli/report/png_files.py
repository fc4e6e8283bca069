"""`abundances.png` and `endmembers.png`. Importing Matplotlib would outlast a small run."""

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
from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line, spectrum_line

_WIDTH, _MARGIN, _TEXT = 2160, 30, 34  # Pixels, at 300 to the inch.
_LEGEND_ROWS = 25


def draw_abundances(path: Path, maps: Array, names: Sequence[str], colours: Sequence[str]) -> None:
    """Draw every material's map, each with its scale."""
    scales = list(map(pictures.material_scale, colours))
    shown = list(map(pictures.scale_picture, maps, scales))
    across = len(names) if len(names) <= 4 else math.ceil(math.sqrt(len(names)))
    room = max((_WIDTH - _MARGIN) // across - _MARGIN, 400)
    zoom = min(room / shown[0].width, 960 / shown[0].height)
    wide, tall = (max(round(side * zoom), 1) for side in shown[0].size)
    cell = max(wide, 400) + _MARGIN, tall + 6 * _TEXT
    note = pictures.folding(maps.shape[1:])
    width = max(across * cell[0] + _MARGIN, round(_font().getlength(note)) + 2 * _MARGIN)
    height = -(-len(names) // across) * cell[1] + _MARGIN + (2 * _TEXT if note else 0)
    sheet = Image.new("RGB", (width, height), "white")
    pen, bar = ImageDraw.Draw(sheet), min(max(wide, 300), 600)
    for index, (name, picture, stops) in enumerate(zip(names, shown, scales, strict=True)):
        left, top = _MARGIN + index % across * cell[0], _MARGIN + index // across * cell[1]
        pen.text((left, top + _TEXT), _cut(name, cell[0] - _MARGIN), "black", _font(), "ls")
        resampling = Image.Resampling.NEAREST if zoom >= 1 else Image.Resampling.BOX
        sheet.paste(
            picture.convert("RGB").resize((wide, tall), resampling), (left, top := top + 50)
        )
        scale = Image.fromarray(pictures.gradient(stops).astype(np.uint8)[None]).resize((bar, 24))
        sheet.paste(scale, (left, top := top + tall + 16))
        pen.rectangle((left, top, left + bar, top + 24), outline="#888888", width=2)
        for share, anchor in ((0, "la"), (0.5, "ma"), (1, "ra")):
            pen.text((left + share * bar, top + 30), f"{share:g}", "black", _font(), anchor)
    pen.text((_MARGIN, height - _MARGIN), note, "black", _font(), "ls")
    sheet.save(path, dpi=(300, 300), compress_level=1)


def draw_bars(
    path: Path, rows: Sequence[Mapping[str, Any]], names: Sequence[str], colours: Sequence[str]
) -> None:
    """Draw a bar of the `fractions` of each row, beside its `name`."""
    step, labels = round(1.5 * _TEXT), [_cut(row["name"], 520) for row in rows]
    left, right = round(max(map(_font().getlength, labels))) + 2 * _MARGIN, _WIDTH - 640
    bottom = _MARGIN + step * len(rows)
    sheet = Image.new("RGB", (_WIDTH, max(bottom, step * len(names)) + 2 * step), "white")
    pen = ImageDraw.Draw(sheet)
    for top, label, row in zip(range(_MARGIN, bottom, step), labels, rows, strict=True):
        pen.text((left - 16, top + step / 2), label, "black", _font(), "rm")
        edges = left + (right - left) * np.cumsum([0, *row["fractions"]])
        for (start, end), colour in zip(pairwise(edges), colours, strict=True):
            pen.rectangle((start, top + 5, max(start, end), top + step - 5), colour)
    for share in (0, 0.5, 1):
        pen.text((left + share * (right - left), bottom + 8), f"{share:g}", "black", _font(), "ma")
    for index, (name, colour) in enumerate(zip(names, colours, strict=True)):
        top = _MARGIN + index * step
        pen.rectangle((right + 40, top + 10, right + 70, top + 40), colour)
        pen.text((right + 86, top + step / 2), _cut(name, 520), "black", _font(), "lm")
    sheet.save(path, dpi=(300, 300), compress_level=1)


def draw_endmembers(path: Path, spectra: Spectra, colours: Sequence[str]) -> None:
    """Draw all the spectra on one pair of axes."""
    pairs = zip(spectra.values.T, colours, strict=True)
    lines = [Line(*spectrum_line(spectra.bands, own), pictures.ink(ink)) for own, ink in pairs]
    chart = Chart(lines, spectra.bands.axis_label, "Value, in the cube's units")
    names = [_cut(name, 520) for name in spectra.names]
    column, step = round(max(map(_font().getlength, names))) + 130, round(1.5 * _TEXT)
    left = round(max(_font().getlength(text) for _, text in chart.y_ticks)) + 2 * _MARGIN
    top, right = _MARGIN + 2 * _TEXT, _WIDTH - column - _MARGIN
    bottom = top + max(840, step * min(len(names), _LEGEND_ROWS))
    size = right + -(-len(names) // _LEGEND_ROWS) * column + _MARGIN, bottom + 4 * _TEXT
    sheet = Image.new("RGB", size, "white")
    pen = ImageDraw.Draw(sheet)
    for share, text in chart.y_ticks:
        y = bottom + share * (top - bottom)
        pen.line((left - 12, y, right, y), "#E6E6E6", 2)
        pen.text((left - 20, y), text, "black", _font(), "rm")
    for share, text in chart.x_ticks:
        x = left + share * (right - left)
        pen.line((x, bottom, x, bottom + 12), "black", 3)
        pen.text((x, bottom + 20), text, "black", _font(), "ma")
    pen.line((left, top, left, bottom, right, bottom), "black", 3)
    pen.text(((left + right) / 2, bottom + 3 * _TEXT), chart.x_label, "black", _font(), "ms")
    pen.text((_MARGIN, _MARGIN), chart.y_label, "black", _font())
    for index, (line, name) in enumerate(zip(lines, names, strict=True)):
        for run in chart.runs(line, (left, top, right, bottom)):
            pen.line(run.ravel().tolist(), line.colour, 6, "curve" if len(run) < 300 else None)
            for x, y in run.tolist() if len(line.x) < 20 else ():
                pen.ellipse((x - 8, y - 8, x + 8, y + 8), line.colour)
        x, y = right + 40 + index // _LEGEND_ROWS * column, top + index % _LEGEND_ROWS * step
        pen.line((x, y, x + 60, y), line.colour, 10)
        pen.text((x + 76, y), name, "black", _font(), "lm")
    sheet.save(path, dpi=(300, 300), compress_level=1)


@cache
def _font() -> ImageFont.FreeTypeFont:
    """Return Matplotlib's font, which has far more letters than Pillow's."""
    package = find_spec("matplotlib")
    assert package
    path = Path(str(package.origin)).parent / "mpl-data/fonts/ttf/DejaVuSans.ttf"
    return ImageFont.truetype(path, _TEXT)


def _cut(name: str, width: float) -> str:
    """Shorten a name to a width in pixels."""
    forms = (name, *(f"{name[:end]}..." for end in range(min(len(name), 80), 0, -1)))
    return next(form for form in forms if _font().getlength(form) <= width)
