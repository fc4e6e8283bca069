"""From a file to values fit to unmix: drop dead bands, then mask pixels, then scale."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.data import Bands, Cube, CubeInfo
from hsu_cli.errors import HsuError
from hsu_cli.io.raster import Raster, WindowReader, check_size
from hsu_cli.io.readers import open_raster
from hsu_cli.io.selection import bands_by_number, bands_by_wavelength, parse_window
from hsu_cli.io.survey import Survey, missing_values
from hsu_cli.notes import Note, counted, number_ranges, warning
from hsu_cli.settings import InputOptions


@dataclass(frozen=True)
class CubeSource:
    """A surveyed cube, read by window. `gain` and `offset` are those of the kept bands.

    `pixels` is how many hold any data; a few of these may yet be masked for a gap in some band.
    """

    raster: Raster
    info: CubeInfo
    gain: Array
    offset: Array
    pixels: int

    def read(self, rows: slice, cols: slice) -> tuple[Array, Array]:
        """Return a window as float32 (bands, rows, cols), zero where masked, and its validity."""
        stored = self.raster.read(rows, cols)
        kept = self.info.bands.numbers - 1
        planes = stored
        if stored.dtype != np.float32 or len(kept) < len(stored):
            planes = np.empty((len(kept), *stored.shape[1:]), np.float32)
        valid = np.ones(stored.shape[1:], bool)
        if self.raster.read_mask:
            valid &= self.raster.read_mask(rows, cols)
        lit = np.zeros_like(valid)
        for out, band, gain, offset in zip(planes, kept, self.gain, self.offset, strict=True):
            plane = stored[band]
            if (missing := missing_values(plane, self.info.nodata)) is not None:
                valid &= ~missing
                plane = np.where(missing, 0, plane)
            lit |= plane != 0
            out[:] = plane if gain == 1 and offset == 0 else plane * gain + offset
        valid &= lit
        if not valid.all():
            planes *= valid
        return planes, valid

    def blocks(self) -> Iterator[tuple[tuple[slice, slice], Array, Array]]:
        """Yield windows that cover the cube, each with its values and validity."""
        return ((window, *self.read(*window)) for window in self.raster.block_windows())

    def keeping(self, numbers: Array) -> CubeSource:
        """Return the cube with only these of its bands."""
        index = np.flatnonzero(np.isin(self.info.bands.numbers, numbers))
        info = replace(self.info, bands=self.info.bands.take(index))
        return replace(self, info=info, gain=self.gain[index], offset=self.offset[index])

    def __reduce__(self) -> tuple[Any, ...]:
        """Travel to a worker without the reader: the worker opens the file for itself."""
        options, path = self.info.options, Path(self.info.path or "").absolute()
        options = replace(options, mask=options.mask and Path(options.mask).absolute())
        return _reopened, (path, options, self.info, self.gain, self.offset, self.pixels)

    def load(self) -> Cube:
        """Read the whole cube."""
        height, width = self.info.shape
        planes, valid = self.read(slice(0, height), slice(0, width))
        return Cube(
            np.moveaxis(planes, 0, -1), valid, with_pixel_count(self.info, int(valid.sum()))
        )


def _reopened(path: Path, options: InputOptions, *surveyed: Any) -> CubeSource:
    return CubeSource(viewed(open_raster(path, options), options), *surveyed)


def viewed(raster: Raster, options: InputOptions) -> Raster:
    """Apply the user's mask and window."""
    return _cropped(
        _masked(raster, options.mask),
        *parse_window(str(options.window or ":,:"), *raster.shape[1:]),
    )


def open_cube(path: Path, options: InputOptions) -> CubeSource:
    """Open and survey a cube of any supported format."""
    return survey_cube(open_raster(path, options), options, path)


def survey_cube(raster: Raster, options: InputOptions, path: Path | None = None) -> CubeSource:
    """Go through the values once, and decide what to drop, mask and scale."""
    check_size(raster.name, raster.shape, raster.dtype)
    total, file_rows, file_cols = raster.shape
    if total == 1:
        raise HsuError(f"{raster.name} has a single band; unmixing needs a spectrum in each pixel.")
    window = parse_window(str(options.window or ":,:"), file_rows, file_cols)
    raster = viewed(raster, options)
    metadata, notes = raster.metadata, list(raster.notes)
    nodata = (metadata.nodata or ()) + (() if options.nodata is None else (options.nodata,))

    reasons = _unwanted_bands(raster, options)
    candidates = np.flatnonzero(~np.any(list(reasons.values()), axis=0))
    if len(candidates) < 2:
        raise HsuError(f"{raster.name} has fewer than 2 bands left after dropping. Drop fewer.")
    survey = _survey(raster, candidates, nodata)
    dropped = {}
    gone = np.zeros(total, bool)
    for reason, flags in survey.dead_bands().items():
        reasons[reason] = np.isin(np.arange(total), candidates[flags])
    for reason, flags in reasons.items():
        if numbers := (np.flatnonzero(flags & ~gone) + 1).tolist():
            dropped[reason] = numbers
        gone |= flags
    kept = np.flatnonzero(~gone)
    if len(kept) < 2:
        raise HsuError(f"{raster.name} has no usable data: under 2 bands vary from pixel to pixel.")
    if dropped:
        parts = [f"{number_ranges(numbers)} ({reason})" for reason, numbers in dropped.items()]
        notes.append(Note(f"Dropped {total - len(kept)} of {total} bands: {'; '.join(parts)}."))
    notes += survey.warnings(~gone[candidates], candidates + 1)
    peak = float(survey.high[~gone[candidates]].max())
    gain, offset, scaling = _scaling(raster, peak, notes)

    lowest = survey.low[~gone[candidates]] * gain[kept] + offset[kept]
    highest = survey.high[~gone[candidates]] * gain[kept] + offset[kept]
    if np.median(lowest) < -0.5 * np.median(highest) and not any(
        "--nodata" in n.text for n in notes
    ):
        notes.append(warning("Many values are far below zero, but endmembers cannot be negative."))

    info = CubeInfo(
        name=str(path or raster.name),
        format=raster.format,
        dtype=raster.dtype.name,
        shape=raster.shape[1:],
        file_shape=(file_rows, file_cols),
        origin=(window[0].start, window[1].start),
        bands=Bands(np.arange(1, total + 1), metadata.wavelengths, metadata.fwhm, total).take(kept),
        dropped=dropped,
        scaling=scaling,
        nodata=nodata,
        georeference=metadata.georeference,
        path=path,
        files=raster.files,
        options=options,
        notes=tuple(notes),
    )
    return CubeSource(raster, info, gain[kept], offset[kept], survey.pixels)


def with_pixel_count(info: CubeInfo, valid: int) -> CubeInfo:
    """Add a notice of the masked pixels, and refuse a cube with no others."""
    if not valid:
        raise _nothing_valid(info.name)
    total = info.shape[0] * info.shape[1]
    if valid == total:
        return info
    note = Note(f"Masked {total - valid:,} of {counted(total, 'pixel')} that hold no data.")
    return replace(info, notes=(*info.notes, note))


def _nothing_valid(name: str) -> HsuError:
    return HsuError(f"{name} has no valid pixels: every one is no-data, NaN, zero or masked.")


def _survey(raster: Raster, candidates: Array, nodata: tuple[float, ...]) -> Survey:
    survey = Survey(len(candidates), nodata)
    for rows, cols in raster.block_windows():
        stored = raster.read(rows, cols)
        wanted = raster.read_mask(rows, cols) if raster.read_mask else None
        survey.add(stored if len(candidates) == len(stored) else stored[candidates], wanted)
    if not survey.pixels:
        raise _nothing_valid(raster.name)
    return survey


def _unwanted_bands(raster: Raster, options: InputOptions) -> dict[str, Array]:
    """Flag, by reason, the bands that the file or the user rules out."""
    metadata = raster.metadata
    reasons = {"--drop-bands": bands_by_number(str(options.drop_bands or ""), raster.shape[0])}
    if options.drop_wavelengths:
        flags = bands_by_wavelength(
            str(options.drop_wavelengths), metadata.wavelengths, raster.name
        )
        reasons["--drop-wavelengths"] = flags
    if metadata.good_bands is not None:
        reasons["marked bad"] = ~metadata.good_bands
    return reasons


def _scaling(raster: Raster, peak: float, notes: list[Note]) -> tuple[Array, Array, str | None]:
    """Return each band's gain and offset, and a description of them."""
    metadata = raster.metadata
    gain = np.ones(raster.shape[0]) if metadata.gain is None else metadata.gain
    offset = np.zeros(raster.shape[0]) if metadata.offset is None else metadata.offset
    steps = []
    if (gain != 1).any() or offset.any():
        alike = np.ptp(gain) == 0 and np.ptp(offset) == 0
        steps.append(
            f"gain {gain[0]:g} and offset {offset[0]:g}" if alike else "a gain and offset a band"
        )
    scale = metadata.reflectance_scale or 1
    with np.errstate(over="ignore"):
        peak = float(np.max(np.abs(peak * gain) + np.abs(offset)))
    if scale >= 100 and peak <= 2:
        notes.append(
            warning(f"The values already lie below 2, so the scale factor {scale:g} was ignored.")
        )
        scale = 1
    elif scale != 1:
        steps.append(f"the reflectance scale factor {scale:g}")
    if not 1e-30 < peak / scale < 1e30:
        raise HsuError(
            f"{raster.name} has values near {peak / scale:g} once scaled. Check its gain."
        )
    scaling = ", then ".join(steps) or None
    if scaling:
        notes.append(Note(f"Applied {scaling}."))
    return gain / scale, offset / scale, scaling


def _masked(raster: Raster, path: str | Path | None) -> Raster:
    """Leave out the pixels where the image at `path` is zero or no-data."""
    if path is None:
        return raster
    mask, own = open_raster(Path(path), bands=1), raster.read_mask
    if mask.shape != (1, *raster.shape[1:]):
        raise HsuError(
            f"--mask must be one band of {raster.shape[1]} x {raster.shape[2]} pixels; {path} has "
            f"{counted(mask.shape[0], 'band')} of {mask.shape[1]} x {mask.shape[2]}."
        )

    def read_mask(rows: slice, cols: slice) -> Array:
        values = mask.read(rows, cols)[0]
        wanted: Array = values != 0
        if (missing := missing_values(values, mask.metadata.nodata or ())) is not None:
            wanted &= ~missing
        return wanted & own(rows, cols) if own else wanted

    return replace(raster, read_mask=read_mask, files=raster.files + mask.files)


def _cropped(raster: Raster, rows: slice, cols: slice) -> Raster:
    def shifted(read: WindowReader) -> WindowReader:
        return lambda r, c: read(
            slice(r.start + rows.start, r.stop + rows.start),
            slice(c.start + cols.start, c.stop + cols.start),
        )

    where = raster.metadata.georeference
    return replace(
        raster,
        shape=(raster.shape[0], rows.stop - rows.start, cols.stop - cols.start),
        read=shifted(raster.read),
        read_mask=raster.read_mask and shifted(raster.read_mask),
        metadata=replace(
            raster.metadata, georeference=where and where.shifted(rows.start, cols.start)
        ),
    )
