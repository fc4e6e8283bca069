"""Specim and Headwall captures: raw counts, with white and dark references beside them."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster
from hsu_cli.options.inputs import InputOptions


def open_capture(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the counts, and name their references. `io.cube.radiometry` applies those."""
    return replace(open_plain(path, options, bands), references=tuple(envi.reference_headers(path)))
