"""Spectra as the thing to unmix: an image if they lie on a grid, and else one column of them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.text.titles import stage_columns
from hsu_cli.spectra.gaps import blank_missing_values
from hsu_cli.spectra.wavelengths import axis_fields

_FEWEST_PLACES = 4  # The smallest map has 2 x 2 places.
_JITTER = 0.25  # How far a stage may stop from its place, as a share of a step.
_LEAST_FILLED_SHARE = 0.2  # Places that fill less of their grid are scattered samples.
_LARGE_GAP_PERCENTILE = 99  # Such a gap between positions is a step, and no rare jump.


def spectra_raster(spectra: Spectra) -> Raster:
    """Return spectra as a raster, with the names of its rows unless it is an image."""
    bands = spectra.bands
    values = blank_missing_values(spectra)
    metadata = Metadata(**axis_fields(bands), band_names=bands.names)
    if grid := _find_grid(spectra):
        rows, cols, georeference = grid
        height, width = rows.max() + 1, cols.max() + 1
        planes = np.full((len(values), height, width), np.nan, np.float32)
        planes[:, rows, cols] = values
        raster = replace(array_raster(planes, spectra.source), format="Table of a map")
        metadata = replace(metadata, georeference=georeference)
        text = f"is a map: its X and Y make an image of {height} x {width} pixels"
    else:
        raster = array_raster(values[:, :, None], spectra.source)
        raster = replace(
            raster,
            format="Spectra",
            spatial=False,
            row_names=spectra.names,
            row_attributes=_other_columns(spectra),
        )
        text = "holds spectra, not an image. Each is unmixed with no regard to its neighbours"
    notes = (*spectra.notes, Note(f"{spectra.source} {text}."))
    return replace(raster, files=spectra.files, metadata=metadata, notes=notes)


def _other_columns(spectra: Spectra) -> dict[str, tuple[str, ...]]:
    """Return the titled attributes that say more than the names do."""
    return {
        title: texts
        for title, texts in spectra.attributes.items()
        if title and any(texts) and texts != spectra.names
    }


def _find_grid(spectra: Spectra) -> tuple[Array, Array, Georeference] | None:
    """Return each spectrum's row and column, which rise with Y and X, and where the grid lies."""
    columns = list(spectra.attributes.values())
    if len(spectra.names) < _FEWEST_PLACES or not (xy := stage_columns(list(spectra.attributes))):
        return None
    try:
        x, y = (np.array([text.replace(",", ".") for text in columns[n]], float) for n in xy)
        cols, x_step = _count_steps(x)
        rows, y_step = _count_steps(y)
    except ValueError:
        return None
    is_dense = len(x) >= _LEAST_FILLED_SHARE * (rows.max() + 1.0) * (cols.max() + 1.0)
    if not is_dense or np.unique([rows, cols], axis=1).shape[1] < len(x):
        return None
    left = float(x.min()) - x_step / 2
    top = float(y.min()) - y_step / 2
    return rows, cols, Georeference((x_step, 0.0, left, 0.0, y_step, top))


def _count_steps(positions: Array) -> tuple[Array, float]:
    """Return how many steps each position lies from the least, and the size of a step."""
    if not np.isfinite(positions).all():
        raise ValueError("a position is missing")
    if not (gaps := np.diff(np.unique(positions))).size:
        return np.zeros(len(positions), int), 1.0
    large_gap = np.percentile(gaps, _LARGE_GAP_PERCENTILE, method="lower")
    rough_step = np.median(gaps[gaps > large_gap * _JITTER])
    ordered = np.sort(positions)
    step = float(np.ptp(positions) / np.round(np.diff(ordered) / rough_step).sum())
    counts = (positions - ordered[0]) / step
    if np.abs(counts - counts.round()).max() > _JITTER:
        raise ValueError("the positions are not evenly spaced")
    return counts.round().astype(int), step
