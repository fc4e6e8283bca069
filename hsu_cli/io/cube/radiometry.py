"""From a camera's counts to reflectance: white and dark references."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, unpack_array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box, split_by_bytes
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster, array_raster, missing_values
from hsu_cli.io.text.text import read_text
from hsu_cli.options.inputs import InputOptions

_SATURATION_LEVELS = (2**12 - 1, 2**14 - 1, 2**16 - 1)  # Of cameras with 12, 14 and 16 bits.
_EXPOSURE = re.compile(r"^[;\s]*(?:tint|exposure ?\(ms\)) *= *\{?\s*(\d+\.?\d*)", re.I | re.M)
_DESCRIBED_AS_REFLECTANCE = re.compile(r"^\s*description\s*=\s*\{[^}]*REFLECTANCE", re.MULTILINE)
_MAX_BAD_COLUMNS = 0.1  # A band whose white fails in a larger share of the columns is left out.


@dataclass(frozen=True)
class _ReferenceFrame:
    """A white or a dark reference.

    Attributes:
        mean: Its mean over its lines, as (bands, cols).
        peak: Likewise its maximum.
    """

    mean: Array
    peak: Array
    raster: Raster


def apply_references(raster: Raster, options: InputOptions) -> Raster:
    """Return (raw - dark) / (white - dark), by the user's references or else the capture's.

    Each column and band is a detector element, and is calibrated by itself.
    """
    capture_white, capture_dark, capture_white_dark = raster.references
    is_reflectance = bool(_DESCRIBED_AS_REFLECTANCE.search(_header_text(raster)))
    if is_reflectance and (options.white or options.dark):
        raise HsuError(
            f"{raster.name} says that it is reflectance already. Leave out --white and --dark."
        )
    if is_reflectance or raster.dtype.kind == "f":
        capture_white = capture_dark = None
    white = _read_reference(options.white or capture_white, raster)
    dark = _read_reference(options.dark or capture_dark, raster)
    if not (white or dark):
        return raster
    white_dark = dark
    if capture_white_dark and not options.white:
        white_dark = _read_reference(capture_white_dark, raster)

    applied = " and ".join(
        f"{kind} {Path(frame.raster.name).name}"
        for kind, frame in (("white", white), ("dark", dark))
        if frame
    )
    notes = [Note(f"Applied the references, for each column and band: {applied}.")]
    dark_level = dark.mean if dark else np.zeros(raster.shape[::2])
    response = np.ones_like(dark_level)
    good_bands = raster.metadata.good_bands
    nodata = raster.metadata.nodata or ()
    if options.nodata is not None:
        nodata += (options.nodata,)
    if white:
        response = white.mean - (white_dark.mean if white_dark else 0)
        response = response * _exposure_ratio(raster, white.raster, notes)
        saturation = next((top for top in _SATURATION_LEVELS if white.peak.max() <= top), np.inf)
        is_saturated = white.peak >= saturation
        response, usable = _repair_response(response, is_saturated, white.raster.name, notes)
        good_bands = usable if good_bands is None else usable & good_bands
        if raster.dtype.kind in "ui":
            nodata += (saturation,)
    else:
        text = "There is no white reference, so the values stay counts."
        notes.append(warning("calibration", text))
    if not dark:
        text = "There is no dark reference, so the sensor's offset stays in the values."
        notes.append(warning("calibration", text))
    dark_level = dark_level.astype(np.float32)
    response = response.astype(np.float32)

    def read_box(box: Box) -> Array:
        counts = raster.read_box(box)
        elements = box[0], np.newaxis, box[2]
        values = (counts.astype(np.float32) - dark_level[elements]) / response[elements]
        if (missing := missing_values(counts, nodata)) is not None:
            values[missing] = np.nan
        return np.asarray(values)

    sources = [raster, *(frame.raster for frame in (white, dark, white_dark) if frame)]
    files = tuple(dict.fromkeys(file for source in sources for file in source.files))
    ratios = replace(raster, read_box=read_box, dtype=np.dtype(np.float32), files=files, raw=None)
    return ratios.with_metadata(
        good_bands=good_bands, gain=None, offset=None, reflectance_scale=None, nodata=None
    ).with_notes(*notes)


def _read_reference(
    source: str | Path | Mapping[str, Any] | None, scene: Raster
) -> _ReferenceFrame | None:
    """Read a reference, if there is one, from a file or from an array as a record holds it."""
    if not source:
        return None
    if isinstance(source, Mapping):
        raster = _reference_from_array(unpack_array(source), scene.shape[2])
    else:
        raster = open_plain(Path(source), InputOptions(), scene.shape[0])
    bands, rows, cols = raster.shape
    if (bands, cols) != scene.shape[::2]:
        raise HsuError(
            f"{raster.name} has {cols} columns and {bands} bands, but the cube has "
            f"{scene.shape[2]} and {scene.shape[0]}. A reference must have the cube's width and "
            "bands; crop both alike."
        )
    total = np.zeros((bands, cols))
    peak = np.full((bands, cols), -np.inf)
    for strip in split_by_bytes(rows, total.nbytes):
        lines = raster.read(strip, slice(0, cols))
        total += lines.sum(axis=1, dtype=float)
        peak = np.fmax(peak, lines.max(axis=1))
    return _ReferenceFrame(total / rows, peak, raster)


def _reference_from_array(values: Array, cols: int) -> Raster:
    """Take one spectrum, one for each column, or lines (lines, cols, bands)."""
    if values.ndim > 3:
        raise HsuError(f"Expected a reference of shape (lines, cols, bands), got {values.shape}.")
    lines = np.array(values, ndmin=3)
    if cols == 1:  # The cube is rows of spectra, so every spectrum of the reference is a line.
        lines = lines.reshape(-1, 1, lines.shape[2])
    if values.ndim == 1:
        lines = np.repeat(lines, cols, axis=1)
    return array_raster(lines.transpose(2, 0, 1), "array")


def _repair_response(
    response: Array, is_saturated: Array, white_name: str, notes: list[Note]
) -> tuple[Array, Array]:
    """Return white less dark (bands, cols) without its bad elements, and which bands are usable.

    In a usable band they are interpolated from their neighbours. In the others they are NaN.
    """
    is_bad = is_saturated | ~(response > 0)
    usable = np.asarray(is_bad.mean(axis=1) <= _MAX_BAD_COLUMNS)
    fault = "is saturated, or no brighter than the dark,"
    if usable.sum() < 2:
        raise HsuError(f"{white_name} {fault} in nearly every band. Check --white and --dark.")
    if not usable.all():
        bands = number_ranges((np.flatnonzero(~usable) + 1).tolist())
        text = f"The white reference {fault} in bands {bands}; dropped them."
        notes.append(warning("calibration", text))
    if bad_count := int(is_bad[usable].sum()):
        elements = count_with_noun(bad_count, "detector element")
        text = f"The white reference {fault} at {elements}; interpolated from the columns beside."
        notes.append(warning("calibration", text))
    response = np.where(is_bad, np.nan, response)
    columns = np.arange(response.shape[1])
    for band in np.flatnonzero(usable & is_bad.any(axis=1)):
        is_good = ~is_bad[band]
        response[band] = np.interp(columns, columns[is_good], response[band, is_good])
    return response, usable


def _exposure_ratio(scene: Raster, white: Raster, notes: list[Note]) -> float:
    """Return the scene's exposure over the white's, or 1 unless both headers state one."""
    matches = [_EXPOSURE.search(_header_text(raster)) for raster in (scene, white)]
    scene_ms, white_ms = (float(match[1]) if match else 0.0 for match in matches)
    if not (scene_ms and white_ms) or scene_ms == white_ms:
        return 1.0
    text = f"Allowed for the exposures: {scene_ms:g} ms, and {white_ms:g} ms for the white."
    notes.append(Note(text))
    return scene_ms / white_ms


def _header_text(raster: Raster) -> str:
    """Return any ENVI header as text. Headwall has the exposure in a comment, lost in parsing."""
    headers = (file for file in raster.files if file.suffix.lower() == ".hdr")
    return "".join(read_text(file, MAX_HEADER_BYTES, "an ENVI header") for file in headers)
