"""From stored values to reflectance: white and dark references, gains and offsets."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array, unpacked
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box, runs
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster, array_raster, missing_values
from hsu_cli.io.text.text import read_text
from hsu_cli.options.settings import InputOptions

_CEILINGS = (2**12 - 1, 2**14 - 1, 2**16 - 1)
_EXPOSURE = re.compile(r"^[;\s]*(?:tint|exposure ?\(ms\)) *= *\{?\s*(\d+\.?\d*)", re.I | re.M)
_REFLECTANCE = re.compile(r"^\s*description\s*=\s*\{[^}]*REFLECTANCE", re.MULTILINE)
_BAD_COLUMNS = 0.1  # A band whose white fails in more than this share of the columns is left out.


@dataclass(frozen=True)
class _Frame:
    """A reference's `mean` and `peak` over its lines, each (bands, cols)."""

    mean: Array
    peak: Array
    raster: Raster


def calibrated(raster: Raster, options: InputOptions) -> Raster:
    """Return (raw - dark) / (white - dark), by the user's references or else the capture's own."""
    own_white, own_dark, white_dark = raster.references
    done = bool(_REFLECTANCE.search(_header_text(raster)))
    if done and (options.white or options.dark):
        raise HsuError(
            f"{raster.name} says that it is reflectance already, so takes no references."
        )
    if done or raster.dtype.kind == "f":
        own_white = own_dark = None
    paths = options.white or own_white, options.dark or own_dark
    if not any(paths):
        return raster
    white, dark = (_frame(path, raster, options) if path else None for path in paths)
    beneath = _frame(white_dark, raster, options) if white_dark and not options.white else dark
    offset = np.zeros(raster.shape[::2]) if dark is None else dark.mean
    names = " and ".join(
        f"{name} {Path(own.raster.name).name}"
        for name, own in (("white", white), ("dark", dark))
        if own
    )
    notes = [Note(f"Applied the references, for each column and band: {names}.")]
    span, good, fills = np.ones_like(offset), raster.metadata.good_bands, _fills(raster, options)
    if white:
        span = (white.mean - (beneath.mean if beneath else 0)) * _exposures(raster, white, notes)
        ceiling = next((top for top in _CEILINGS if white.peak.max() <= top), np.inf)
        span, usable = _sound(span, white.peak >= ceiling, white.raster.name, notes)
        good = usable & (True if good is None else good)
        fills += (ceiling,) if raster.dtype.kind in "ui" else ()
    if not (white and dark):
        lost = "the values stay counts" if dark else "the sensor's offset stays in the values"
        notes.append(
            warning(
                "calibration", f"There is no {'white' if dark else 'dark'} reference, so {lost}."
            )
        )
    offset, span = offset.astype(np.float32)[:, None], span.astype(np.float32)[:, None]

    def read(box: Box) -> Array:
        counts, at = raster.read_box(box), (box[0], slice(None), box[2])
        values = (counts.astype(np.float32) - offset[at]) / span[at]
        if (missing := missing_values(counts, fills)) is not None:
            values[missing] = np.nan
        return np.asarray(values)

    scaling = dict.fromkeys(("gain", "offset", "reflectance_scale", "nodata"))
    metadata = replace(raster.metadata, good_bands=good, **scaling)
    files = [file for frame in (white, dark, beneath) if frame for file in frame.raster.files]
    files = list(dict.fromkeys([*raster.files, *files]))
    ratios = replace(raster, read_box=read, dtype=np.dtype("f4"), metadata=metadata, raw=None)
    return replace(ratios, files=tuple(files)).noting(*notes)


def _frame(given: str | Path | Mapping[str, Any], scene: Raster, options: InputOptions) -> _Frame:
    if isinstance(given, Mapping):
        raster = _array_frame(unpacked(given), scene.shape[2])
    else:
        raster = open_plain(Path(given), InputOptions(), scene.shape[0])
    bands, rows, cols = raster.shape
    if (bands, cols) != scene.shape[::2]:
        raise HsuError(
            f"{raster.name} has {cols} columns and {bands} bands, but the cube has "
            f"{scene.shape[2]} and {scene.shape[0]}. A reference must have the cube's width and "
            "bands; crop both alike."
        )
    total, peak = np.zeros((bands, cols)), np.full((bands, cols), -np.inf)
    for run in runs(rows, 8 * bands * cols):
        lines = raster.read(run, slice(0, cols))
        total, peak = total + lines.sum(axis=1, dtype=float), np.fmax(peak, lines.max(axis=1))
    return _Frame(total / rows, peak, raster)


def _array_frame(values: Array, cols: int) -> Raster:
    """Take one spectrum, one for each column, or lines (lines, cols, bands)."""
    if values.ndim > 3:
        raise HsuError(f"Expected a reference of shape (lines, cols, bands), got {values.shape}.")
    lines = np.array(values, ndmin=3)
    lines = lines.reshape(-1, 1, lines.shape[2]) if cols == 1 else lines
    lines = np.repeat(lines, cols, axis=1) if values.ndim == 1 else lines
    return array_raster(lines.transpose(2, 0, 1), "array")


def _sound(span: Array, saturated: Array, name: str, notes: list[Note]) -> tuple[Array, Array]:
    """Return white less dark, with NaN where it is unusable, and which bands are worth keeping."""
    bad = saturated | ~(span > 0)
    usable = np.asarray(bad.mean(axis=1) <= _BAD_COLUMNS)
    fault = "is saturated, or no brighter than the dark,"
    if usable.sum() < 2:
        raise HsuError(f"{name} {fault} in nearly every band. Check --white and --dark.")
    if not usable.all():
        bands = number_ranges((np.flatnonzero(~usable) + 1).tolist())
        notes.append(
            warning("calibration", f"The white reference {fault} in bands {bands}; dropped them.")
        )
    if few := int(bad[usable].sum()):
        which = counted(few, "detector element")
        notes.append(
            warning(
                "calibration", f"The white reference {fault} at {which}; took their neighbours'."
            )
        )
    span, columns = np.where(bad, np.nan, span), np.arange(span.shape[1])
    for band in np.flatnonzero(usable & bad.any(axis=1)):
        span[band] = np.interp(columns, columns[~bad[band]], span[band, ~bad[band]])
    return span, usable


def _exposures(scene: Raster, white: _Frame, notes: list[Note]) -> float:
    """Return the scene's exposure over the white's, if both headers state one."""
    stated = [_EXPOSURE.search(_header_text(raster)) for raster in (scene, white.raster)]
    ours, theirs = (float(match[1]) if match else 0.0 for match in stated)
    if not (ours and theirs) or ours == theirs:
        return 1.0
    notes.append(Note(f"Allowed for the exposures: {ours:g} ms, and {theirs:g} ms for the white."))
    return ours / theirs


def _fills(raster: Raster, options: InputOptions) -> tuple[float, ...]:
    return (raster.metadata.nodata or ()) + (() if options.nodata is None else (options.nodata,))


def _header_text(raster: Raster) -> str:
    """Headwall states the exposure in a comment, which a parsed header has lost."""
    headers = (file for file in raster.files if file.suffix.lower() == ".hdr")
    return "".join(read_text(file, MAX_HEADER_BYTES, "an ENVI header") for file in headers)


def scaling_of(
    raster: Raster, options: InputOptions, peak: float, notes: list[Note]
) -> tuple[Array, Array, str | None]:
    """Return each band's gain and offset, and a description of them.

    `--scale` and `--offset` each take the place of the declared one, and leave the other.
    """
    metadata, count = raster.metadata, raster.shape[0]
    gain = np.ones(count) if metadata.gain is None else metadata.gain
    offset = np.zeros(count) if metadata.offset is None else metadata.offset
    divisor = metadata.reflectance_scale or 1
    if options.scale is not None or options.offset is not None:
        gain = gain / divisor if options.scale is None else np.full(count, options.scale)
        offset = offset / divisor if options.offset is None else np.full(count, options.offset)
        divisor = 1
    steps = []
    if (gain != 1).any() or offset.any():
        alike = np.ptp(gain) == 0 and np.ptp(offset) == 0
        steps.append(
            f"gain {gain[0]:g} and offset {offset[0]:g}" if alike else "a gain and offset per band"
        )
    with np.errstate(over="ignore"):
        peak = float(np.max(np.abs(peak * gain) + np.abs(offset)))
    if divisor >= 100 and peak <= 2:
        text = f"The values already lie below 2, so the scale factor {divisor:g} was ignored."
        notes.append(warning("units", text))
        divisor = 1
    elif divisor != 1:
        steps.append(f"the reflectance scale factor {divisor:g}")
    if not 1e-30 < peak / divisor < 1e30:
        raise HsuError(
            f"{raster.name} has values near {peak / divisor:g} once scaled. Check its gain."
        )
    scaling = ", then ".join(steps) or None
    if scaling:
        notes.append(Note(f"Applied {scaling}."))
    return gain / divisor, offset / divisor, scaling
