"""Gathering what the report shows, thinned so that a scene of any size fits in memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.numerics.masking import bounding_box
from hsu_cli.core.types import Array
from hsu_cli.data import Bands
from hsu_cli.io.cube import CubeSource
from hsu_cli.io.raster import Raster
from hsu_cli.io.results.stored import open_result, read_maps
from hsu_cli.report.figures import Preview, draw_abundances, draw_endmembers
from hsu_cli.report.page import render_page
from hsu_cli.report.style import thinning

_TRUE_COLOUR_NM = (640, 550, 470)
_MOST_VALUES = 4_000_000


def write_report(folder: Path, source: CubeSource, record: Mapping[str, Any]) -> None:
    """Add the page and the two pictures to a folder that has its spectra and maps."""
    stored, info = open_result(folder), source.info
    assert stored.maps
    step = thinning(info.shape, min(800, int(np.sqrt(_MOST_VALUES / stored.maps.shape[0]))))
    shown, caption = _colour_bands(info.bands)
    three = source.keeping(info.bands.numbers[shown])
    order = np.searchsorted(three.info.bands.numbers, info.bands.numbers[shown])
    colours = _thinned(
        ((window, planes[order]) for window, planes, _ in three.blocks()), info.shape, step
    )
    maps, residual = (
        _thinned(_blocks(r), info.shape, step) for r in (stored.maps, stored.others["residual"])
    )
    valid = np.isfinite(residual[0])
    box = (slice(None), *(bounding_box(valid) if valid.any() else ()))
    preview = Preview(
        stored.spectra, maps[box], residual[box][0], np.where(valid, colours, np.nan)[box], caption
    )
    draw_abundances(folder / "abundances.png", preview)
    draw_endmembers(folder / "endmembers.png", preview.spectra)
    page = render_page(preview, record, Path(info.name).name)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")


def _colour_bands(bands: Bands) -> tuple[list[int], str]:
    """Choose the bands for red, green and blue: true colour if the sensor has it."""
    centres = bands.wavelengths
    if centres is not None:
        nearest = [int(np.abs(centres - wanted).argmin()) for wanted in _TRUE_COLOUR_NM]
        if np.abs(centres[nearest] - _TRUE_COLOUR_NM).max() < 40:
            return nearest, "True colour: {:.0f}, {:.0f} and {:.0f} nm".format(*centres[nearest])
    spaced = [round(share * (len(bands) - 1)) for share in (0.7, 0.35, 0.1)]
    if centres is None:
        return spaced, "False colour: bands {}, {} and {}".format(*bands.numbers[spaced])
    return spaced, "False colour: {:.0f}, {:.0f} and {:.0f} nm".format(*centres[spaced])


def _blocks(raster: Raster) -> Iterable[tuple[tuple[slice, slice], Array]]:
    layout = raster.layout
    return ((w, read_maps(raster, *w)) for w in layout.windows(*layout.block_shape(256)))


def _thinned(
    blocks: Iterable[tuple[tuple[slice, slice], Array]], shape: tuple[int, int], step: int
) -> Array:
    """Assemble every `step`-th row and column of an image from its blocks."""
    small = np.empty(0)
    for (rows, cols), planes in blocks:
        if not small.size:
            small = np.empty((len(planes), *(-(-size // step) for size in shape)), np.float32)
        part = planes[:, -rows.start % step :: step, -cols.start % step :: step]
        top, left = -(-rows.start // step), -(-cols.start // step)
        small[:, top : top + part.shape[1], left : left + part.shape[2]] = part
    return small
