"""Spectra as the thing to unmix: an image if they lie on a grid, and else one column of them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.limits import MAX_SIDE, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.spectra.quality_columns import quality_columns
from hsu_cli.io.text.titles import stage_columns
from hsu_cli.spectra.gaps import blank_missing_values
from hsu_cli.spectra.wavelengths import axis_fields

_FEWEST_PLACES = 4  # The smallest map has 2 x 2 places.
_JITTER = 0.25  # How far a stage may stop from its place, as a share of a step.
_LEAST_FILLED_SHARE = 0.2  # Places that fill less of their grid may be scattered samples,
_LEAST_ADJACENT_SHARE = 0.9  # unless this share of them have a neighbour on it.
_GAP_RATIO = 1.5  # Gaps between positions that differ by less than this may be one step.
_MOST_STEP_SIZES = 12  # So many sizes of gap are tried as the step, from the largest down.
_SAMPLE_TITLE = re.compile(r"(sample|well|specimen|plot|site)([ _]?(id|name|no|nr))?|name", re.I)
# What tells the pixels of a map apart without naming them: a counter, or a time stamp.
_PIXEL_LABEL = re.compile(
    r"(spectrum|spec|pixel|px|point|pt|scan)[\W\d_]+|[\W\d_]*(?:(?<=\d)[TE][\W\d_]+)?(?:Z|[AP]M)?",
    re.IGNORECASE,
)


def spectra_raster(spectra: Spectra) -> Raster:
    """Return spectra as a raster, with the names of its rows unless it is an image."""
    bands = spectra.bands
    values = blank_missing_values(spectra)
    metadata = Metadata(**axis_fields(bands), band_names=bands.names)
    if (grid := _find_grid(spectra)) and not _has_named_samples(spectra):
        rows, cols, georeference = grid
        height, width = rows.max() + 1, cols.max() + 1
        planes = np.full((len(values), height, width), np.nan, np.float32)
        planes[:, rows, cols] = values
        raster = replace(array_raster(planes, spectra.source), format="Table of a map")
        metadata = replace(metadata, georeference=georeference)
        layers = quality_columns(spectra, raster, rows, cols)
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
        layers = quality_columns(spectra, raster, slice(None), 0)
        text = "holds spectra, not an image. Each is unmixed with no regard to its neighbours"
    notes = (*spectra.notes, Note(f"{spectra.source} {text}."))
    return replace(raster, files=spectra.files, metadata=metadata, notes=notes, side_layers=layers)


def _other_columns(spectra: Spectra) -> dict[str, tuple[str, ...]]:
    """Return the titled attributes that say more than the names do."""
    return {
        title: texts
        for title, texts in spectra.attributes.items()
        if title and any(texts) and texts != spectra.names
    }


def _has_named_samples(spectra: Spectra) -> bool:
    """Say whether a column names the spectra, as on a well plate. An image would lose the names."""
    for title, texts in spectra.attributes.items():
        distinct = set(texts)
        if _SAMPLE_TITLE.fullmatch(title) and len(distinct) > 1:
            return True
        if 2 * sum(not _PIXEL_LABEL.fullmatch(text) for text in distinct) > len(texts):
            return True
    return False


def _find_grid(spectra: Spectra) -> tuple[Array, Array, Georeference] | None:
    """Return each spectrum's row and column, which rise with Y and X, and where the grid lies."""
    columns = list(spectra.attributes.values())
    if len(spectra.names) < _FEWEST_PLACES or not (xy := stage_columns(list(spectra.attributes))):
        return None
    try:
        x, y = (np.array([text.replace(",", ".") for text in columns[n]], float) for n in xy)
    except ValueError:
        return None
    if not np.isfinite([x, y]).all():
        return None
    for (cols, x_step), (rows, y_step) in product(_even_steps(x), _even_steps(y)):
        if _is_map(rows, cols, spectra):
            left = float(x.min()) - x_step / 2
            top = float(y.min()) - y_step / 2
            return rows, cols, Georeference((x_step, 0.0, left, 0.0, y_step, top))
    return None


def _even_steps(positions: Array) -> Iterator[tuple[Array, float]]:
    """Yield how many steps each position lies from the least, and the step; the largest first.

    A map may lack whole rows or columns, so any size of gap between positions may be the step.
    """
    gaps = np.diff(np.unique(positions))
    if not gaps.size:
        yield np.zeros(len(positions), int), 1.0
        return
    remaining = gaps
    for _ in range(_MOST_STEP_SIZES):
        if not remaining.size:
            return
        are_largest = remaining * _GAP_RATIO > remaining.max()
        step_count = np.round(gaps / np.median(remaining[are_largest])).sum()
        remaining = remaining[~are_largest]
        if step_count > MAX_SIDE:
            return
        step = float(np.ptp(positions) / step_count)
        counts = (positions - positions.min()) / step
        if np.abs(counts - counts.round()).max() <= _JITTER:
            yield counts.round().astype(int), step


def _is_map(rows: Array, cols: Array, spectra: Spectra) -> bool:
    """Say whether places have a cell each, and fill much of their grid or else lie side by side."""
    width = int(cols.max()) + 2  # The spare column keeps the end of a row from the next's start.
    cells = rows * width + cols
    if len(np.unique(cells)) < len(cells):
        return False
    cell_count = (int(rows.max()) + 1) * (width - 1)
    if len(cells) >= _LEAST_FILLED_SHARE * cell_count:
        return True
    # Labelled patches that were cut out of an image are samples, whose labels must be kept.
    has_labels = any(
        len(distinct := set(texts)) > 1 and not all(map(_PIXEL_LABEL.fullmatch, distinct))
        for texts in spectra.attributes.values()
    )
    if has_labels or cell_count * len(spectra.bands) * np.float32().itemsize > MAX_TABLE_BYTES:
        return False
    offsets = np.array([1, width - 1, width, width + 1])
    has_neighbour = np.isin(cells[:, None] + np.append(offsets, -offsets), cells).any(axis=1)
    return bool(has_neighbour.mean() >= _LEAST_ADJACENT_SHARE)
