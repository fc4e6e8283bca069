"""Single-dye control images, each of which gives the spectrum of one material.

A control's pixels are b + a s: a background b, and some amount a of the dye's spectrum s. The mean
of the brighter pixels less that of the darker is thus a multiple of s, wherever the two are split.
"""

from __future__ import annotations

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.cube.scaling import StoredValues, resolve_scaling
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import ContainerFormat, find_format
from hsu_cli.io.raster import missing_values
from hsu_cli.io.spectra.files import TEXT_SUFFIXES, holds_spectra, is_one_pixel, read_spectra_file
from hsu_cli.io.spectra.folder import list_spectra_files
from hsu_cli.io.spectra.matrix_roles import ABUNDANCE_VARIABLE
from hsu_cli.options.inputs import InputOptions

_IMAGE_SUFFIXES = {".tif", ".tiff", ".hdr", ".npy", ".npz", ".mat", ".h5", ".hdf5", ".nc"}
_MAX_VALUES = 2**22  # Of a larger control, evenly spaced pixels are enough for two means.
_STRIP_BYTES = 2**24  # A control is read in strips of this size.
_DETECTOR_LIMITS = [2**bits - 1 for bits in (8, 10, 12, 14, 16)]  # Counts are clipped at these.
_CLEAR_SPLIT = 0.8  # Of the variance. Splitting noise explains 0.64, or 0.75 if it is uniform.
_CORRELATION_SIGMAS = 5  # Bands with only noise are less correlated than this many deviations.


def is_image(path: Path) -> bool:
    """Say whether a file is an image, and so no file of spectra."""
    if not path.is_file() or path.suffix.lower() in TEXT_SUFFIXES:
        return False
    if reader := find_format(path):
        if not isinstance(reader, ContainerFormat):
            return True
        # A matrix beside a cube may be spectra, and a stack of abundances is no control.
        arrays = [
            variable
            for variable in reader.variables(path)
            if len(variable.shape) > 1 and min(variable.shape) > 1
        ]
        return (
            len(arrays) == 1
            and len(arrays[0].shape) == 3
            and not re.fullmatch(ABUNDANCE_VARIABLE, arrays[0].short_name)
        )
    pair = None if holds_spectra(path) else envi.find_pair(path)
    return pair is not None and not is_one_pixel(pair[0])


def list_controls(folder: Path) -> list[Path]:
    """List a folder's images. Those beside files of spectra are maps or photographs instead."""
    candidates = [
        path
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in _IMAGE_SUFFIXES and not path.name.startswith(".")
    ]
    if not candidates or (folder / "endmembers.csv").exists():
        return []
    for path in list_spectra_files(folder):
        with suppress(HsuError):
            if not is_image(path) and read_spectra_file(path):
                return []
    # A header beside a TIFF is its sidecar.
    tiff_stems = {path.stem for path in candidates if path.suffix.lower() in (".tif", ".tiff")}
    return [
        path
        for path in candidates
        if not (path.suffix.lower() == ".hdr" and path.stem in tiff_stems) and is_image(path)
    ]


def read_control(path: Path, options: InputOptions) -> Spectra:
    """Return the spectrum of a control's dye. `options` are those of the cube to be unmixed."""
    options = replace(options, mask=None, exclude=None, window=None, date=None)
    control = CubeInput.open(path, options)
    bands = control.info.bands
    if len(bands) < 2:
        raise HsuError(f"{path} has one band, so it gives no spectrum.", code="control")
    pixels = _unsaturated(_read_pixels(control))
    # A band of no data gets no value, and a pixel with a gap in any other band is left out.
    has_data = np.isfinite(pixels).mean(axis=1) > 0
    pixels = pixels[:, np.isfinite(pixels[has_data]).all(axis=0)]
    if not (pixels.size and pixels[has_data].any()):
        raise HsuError(f"{path} has no stained pixels: all are zero or no-data.", code="control")

    stored = StoredValues(bands, pixels[:, :0], float(np.nanmax(np.abs(pixels))))
    pixels = resolve_scaling(control.raster, options, stored, []).apply(pixels)
    stained = _stained_pixels(pixels[has_data])
    spectrum = pixels[:, stained].mean(axis=1)
    if stained.all():
        note = warning(
            "offset",
            f"No part of {path} stands out as stained, so its spectrum is the mean of all its "
            "pixels, with any background left in. If the detector has an offset, give --offset.",
        )
    else:
        spectrum = (spectrum - pixels[:, ~stained].mean(axis=1)).clip(0)
        count = count_with_noun(int(stained.sum()), "stained pixel")
        note = Note(f"Took the spectrum of {path} from {count}, less the background.")
    name = path.stem.removesuffix(".ome")
    return Spectra(spectrum[:, None], (name,), bands, str(path), control.info.files, (note,))


def _read_pixels(control: CubeInput) -> Array:
    """Return evenly spaced pixels (bands, N) as stored, with NaN for no data. Zeros are data."""
    raster = control.raster
    band_count, rows, cols = raster.shape
    step = band_count * rows * cols // _MAX_VALUES + 1
    parts = []
    for strip in split_by_bytes(rows, 8 * band_count * cols, _STRIP_BYTES):
        stored = raster.read(strip, slice(0, cols)).reshape(band_count, -1)[:, ::step]
        values = stored.astype(np.float64)
        if (missing := missing_values(stored, control.info.nodata)) is not None:
            values[missing] = np.nan
        parts.append(values)
    return np.hstack(parts)


def _unsaturated(pixels: Array) -> Array:
    """Leave out the pixels that a detector's limit has clipped, unless no others are stained."""
    peak = np.nanmax(pixels, initial=0)
    if peak not in _DETECTOR_LIMITS:
        return pixels
    others = pixels[:, ~(pixels == peak).any(axis=0)]
    return others if (others != others[:, :1]).any() else pixels


def _stained_pixels(pixels: Array) -> Array:
    """Flag the brighter class of Otsu's split, or every pixel if they differ only by noise."""
    totals = pixels.sum(axis=0)
    count = len(totals)
    if np.ptp(totals) == 0:
        return np.ones(count, bool)
    # The root evens out photon noise, and keeps a few hot pixels from being the brighter class.
    levels = np.sqrt(totals - totals.min())
    ordered = np.sort(levels - levels.mean())
    darker_counts = np.arange(1, count)
    between_variances = np.cumsum(ordered)[:-1] ** 2 / (darker_counts * (count - darker_counts))
    split = int(between_variances.argmax())
    is_clear = between_variances[split] > _CLEAR_SPLIT * levels.var()

    even_bands = pixels[::2].sum(axis=0)
    odd_bands = totals - even_bands
    covariance = np.cov(even_bands, odd_bands)[0, 1]
    chance = even_bands.std() * odd_bands.std() / np.sqrt(count)
    if is_clear or covariance > _CORRELATION_SIGMAS * chance:
        return np.asarray(totals > np.sort(totals)[split])
    return np.ones(count, bool)
