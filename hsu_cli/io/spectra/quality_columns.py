"""The columns of a table of satellite pixels that are quality layers, such as QA_PIXEL."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import Raster, StackEntry, array_raster
from hsu_cli.io.stack.clouds import find_quality_scheme


def quality_columns(
    spectra: Spectra, raster: Raster, rows: Array | slice, cols: Array | int
) -> tuple[StackEntry, ...]:
    """Return those columns as layers of a raster, in which the spectra lie at these pixels."""
    if not spectra.bands.names:  # Beside a spectrometer's readings, such a title is a coincidence.
        return ()
    layers = []
    for title, texts in spectra.attributes.items():
        scheme = find_quality_scheme(title)
        # In a list of samples, a column named cloud may as well describe the weather.
        if scheme and (raster.spatial or not scheme.may_be_reversed):
            with suppress(ValueError):  # It holds words.
                codes = [np.nan if text in ("", "NA") else float(text) for text in texts]
                plane = np.full(raster.shape[1:], np.nan)
                plane[rows, cols] = codes
                layers.append(StackEntry(title, partial(array_raster, plane[None], raster.name)))
    return tuple(layers)
