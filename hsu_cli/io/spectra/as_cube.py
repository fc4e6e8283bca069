"""Spectra as the thing to unmix: an image if they lie on a grid, and else one column of them."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.text.titles import stage_columns
from hsu_cli.spectra.gaps import blanked

_JITTER = 0.25  # Of a step: how far a stage may stop from its place.
_FILLED = 0.2  # Places that fill less of their grid are scattered samples.


def spectra_raster(spectra: Spectra) -> Raster:
    """Return spectra as a raster, with the names of its rows unless it is an image."""
    bands, values = spectra.bands, blanked(spectra)
    metadata = Metadata(bands.wavelengths, bands.fwhm, band_names=bands.names, unit=bands.unit)
    if grid := _grid(spectra):
        rows, cols, where = grid
        planes = np.full((len(values), rows.max() + 1, cols.max() + 1), np.nan, np.float32)
        planes[:, rows, cols] = values
        raster = replace(array_raster(planes, spectra.source), format="Table of a map")
        metadata = replace(metadata, georeference=where)
        text = "is a map: its X and Y make an image of {} x {} pixels".format(*planes.shape[1:])
    else:
        raster = array_raster(values[:, :, None], spectra.source)
        raster = replace(raster, format="Spectra", spatial=False, row_names=spectra.names)
        text = "holds spectra, not an image. Each is unmixed with no regard to its neighbours"
    notes = (*spectra.notes, Note(f"{spectra.source} {text}."))
    return replace(raster, files=spectra.files, metadata=metadata, notes=notes)


def _grid(spectra: Spectra) -> tuple[Array, Array, Georeference] | None:
    """Return each spectrum's row and column, which rise with Y and X, and where the grid lies."""
    columns = list(spectra.attributes.values())
    if len(spectra.names) < 4 or not (xy := stage_columns(list(spectra.attributes))):
        return None
    with suppress(ValueError):
        x, y = (np.array([text.replace(",", ".") for text in columns[n]], float) for n in xy)
        (cols, wide), (rows, tall) = _steps(x), _steps(y)
        filled = len(x) >= _FILLED * (rows.max() + 1.0) * (cols.max() + 1.0)
        if filled and len(np.unique([rows, cols], axis=1).T) == len(x):
            corner = float(x.min()) - wide / 2, float(y.min()) - tall / 2
            return rows, cols, Georeference((wide, 0.0, corner[0], 0.0, tall, corner[1]))
    return None


def _steps(values: Array) -> tuple[Array, float]:
    """Return how many steps each value lies from the least, and the step, if there is one."""
    if not np.isfinite(values).all():
        raise ValueError
    if not (gaps := np.diff(np.unique(values))).size:
        return np.zeros(len(values), int), 1.0
    step = np.median(gaps[gaps > np.percentile(gaps, 99, method="lower") / 4])
    ordered = np.sort(values)
    step = float(np.ptp(values) / np.round(np.diff(ordered) / step).sum())
    counts = (values - ordered[0]) / step
    if np.abs(counts - counts.round()).max() > _JITTER:
        raise ValueError
    return counts.round().astype(int), step
