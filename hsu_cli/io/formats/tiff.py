"""Reading TIFF and GeoTIFF images."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.variables import Variable, find_band_axis
from hsu_cli.io.formats.labels import microscope_bands
from hsu_cli.io.formats.tiff_metadata import tiff_metadata
from hsu_cli.io.formats.tiff_pages import decoding_memory, pages_reader, raw_file, segment_shape
from hsu_cli.io.formats.unsupported import refuse_band_axis
from hsu_cli.io.raster import (
    BoxReader,
    Raster,
    WindowReader,
    check_size,
    check_whole_read,
    reporting_damage,
)
from hsu_cli.io.raw import RawFile
from hsu_cli.options.inputs import InputOptions

_ALPHA_SAMPLES = {tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA}
_ALPHA_TEST_ROWS = 8  # The rows, from the middle of the image, by which an alpha band is judged.
_ALPHA_EXTREME_SHARE = 0.9  # Of a true alpha band, more than this is fully opaque or fully clear.
# tifffile's letters for the first axis of a stack that does not name it.
_BARE_ARRAY = "Q"  # An array that tifffile saved as it came, usually with its bands last.
_PLAIN_PAGES = "I"  # Pages with no description, which nearly always are bands.


def open_tiff(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a TIFF. The options or a known count of `bands` orient a stack that names no axes."""
    notes: list[Note] = []
    with reporting_damage(path, "TIFF"), _raising_logged_errors(), tifffile.TiffFile(path) as tiff:
        pages = _image_pages(tiff, path)
        first = pages[0]
        series = tiff.series[0]
        planes, depth, rows, cols, samples = first.shaped
        if first.dtype is None or depth > 1:
            raise HsuError(f"{path} has a sample format or a volume layout that is not supported.")
        shape = (planes * samples, rows, cols)
        chunk = segment_shape(first)
        check_size(path, shape, first.dtype)
        check_whole_read(path, decoding_memory(first))
        stack = None
        if len(pages) > 1 or series.size > first.size:
            stack = _stack_variable(tiff, path, pages)
            axis = _stack_band_axis(stack, series.axes[0], options.band_axis, bands, notes)
            shape = stack.oriented_shape(axis)
            chunk = stack.oriented_chunk(axis)
            check_size(path, shape, first.dtype)
        else:
            refuse_band_axis(path, options)
        metadata, sidecars = tiff_metadata(path, first, shape, notes)
        if metadata.wavelengths is None:
            metadata = metadata.completed_by(microscope_bands(tiff, shape[0], notes))
        raw = None
        read: BoxReader
        if stack is not None:
            read = stack.box_reader(axis)
        elif raw := raw_file(first):
            read = raw.read_box
        else:
            fill = _sparse_fill(metadata.nodata, first.dtype)
            read = pages_reader(path, [int(first.index)], fill)
        raster = Raster(
            name=str(path),
            format="TIFF",
            shape=shape,
            dtype=first.dtype,
            read_box=read,
            files=(path, *sidecars),
            metadata=metadata,
            notes=tuple(notes),
            overhead=decoding_memory(first),
            chunk=chunk,
            raw=raw,
        )
        return _with_mask(raster, tiff, first)


def _image_pages(tiff: tifffile.TiffFile, path: Path) -> list[tifffile.TiffPage]:
    """Return the pages that hold the bands, leaving out overviews, thumbnails and masks."""
    all_pages = [page.aspage() for page in tiff.pages]
    for page in all_pages:
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max(initial=0) > tiff.filehandle.size:
            raise ValueError("its image data run past the end of the file")
    images = [page for page in all_pages if not (page.is_mask or page.is_reduced)]
    largest = max(images, key=lambda page: page.size)
    pages = [page for page in images if page.shaped == largest.shaped]
    series = max(tiff.series, key=lambda series: series.size)
    stacked_axes = [
        axis
        for axis, size in zip(series.axes, series.shape, strict=True)
        if axis not in "YX" and size > 1
    ]
    if len(stacked_axes) > 1 or len({page.dtype for page in pages}) > 1:
        raise HsuError(
            f"{path} holds several cubes: its axes {series.axes} have the sizes {series.shape}. "
            "Export one of them."
        )
    if len(pages) > 1 and (largest.samplesperpixel > 1 or 1 < len(series) < len(pages)):
        raise HsuError(f"{path} holds several images of many bands. Export one of them.")
    if len(series) > len(pages) or any(page is None for page in series):
        raise ValueError("some of its bands are missing")
    return pages


def _stack_variable(
    tiff: tifffile.TiffFile, path: Path, pages: list[tifffile.TiffPage]
) -> Variable:
    """Return a stack of images as a bare array of (images, rows, cols)."""
    series = tiff.series[0]
    rows, cols = pages[0].shaped[2:4]
    if len(pages) == 1:  # Past 4 GB, ImageJ writes one page, with the other frames raw behind it.
        if series.dataoffset is None:
            raise ValueError("some of its bands are missing")
        shape = (series.size // (rows * cols), rows, cols)
        stored_dtype = series.dtype.newbyteorder(tiff.byteorder)
        frames = RawFile(path, shape, stored_dtype, offset=series.dataoffset)
        return Variable(path.name, shape, series.dtype, frames.read_box)
    read_pages = pages_reader(path, [int(page.index) for page in pages], fill=0)

    def read(index: tuple[slice, ...]) -> Array:
        images, down, across = index
        values = read_pages(
            (images, slice(down.start, down.stop), slice(across.start, across.stop))
        )
        return values[:, :: down.step, :: across.step]

    shape = (len(pages), rows, cols)
    dtype = np.dtype(pages[0].dtype)
    return Variable(path.name, shape, dtype, read, chunks=segment_shape(pages[0]))


def _stack_band_axis(
    stack: Variable, first_axis: str, given: int | None, bands: int | None, notes: list[Note]
) -> int:
    """Return the axis of a stack that holds its bands. `first_axis` is tifffile's letter for it."""
    if first_axis not in (_BARE_ARRAY, _PLAIN_PAGES) and given is None:
        return 0
    reasons: list[Note] = []
    axis = find_band_axis(stack, given, bands, 2 if first_axis == _BARE_ARRAY else 0, reasons)
    if axis != 0 or first_axis == _BARE_ARRAY:  # A page per band needs no explanation.
        notes += reasons
    return axis


def _sparse_fill(nodata: tuple[float, ...] | None, dtype: np.dtype[Any]) -> float:
    """Return the value that GDAL gives to the absent tiles of a sparse file."""
    if not nodata or dtype.kind == "b":
        return 0
    fits = dtype.kind == "f" or np.iinfo(dtype).min <= nodata[0] <= np.iinfo(dtype).max
    return nodata[0] if fits else 0


def _with_mask(raster: Raster, tiff: tifffile.TiffFile, first: tifffile.TiffPage) -> Raster:
    """Attach the mask: a separate page, a file beside the image, or an alpha band."""
    path = raster.files[0]
    for page in tiff.pages:
        if page.aspage().is_mask and page.shape == raster.shape[1:]:
            return replace(raster, read_mask=_mask_reader(path, int(page.index)))
    if (external := path.with_name(path.name + ".msk")).is_file():
        return replace(raster, read_mask=_mask_reader(external, 0), files=(*raster.files, external))
    declares_alpha = any(kind in _ALPHA_SAMPLES for kind in first.extrasamples[-1:])
    # tifffile and GDAL both mark the last of four bands as alpha, whatever it is. Its values tell.
    if declares_alpha and (first.samplesperpixel > 4 or _last_band_is_binary(raster)):
        return raster.with_alpha()
    return raster


def _last_band_is_binary(raster: Raster) -> bool:
    """Say whether the last band is nearly all opaque or clear, as an alpha band is."""
    bands, rows, cols = raster.shape
    middle_rows = slice(rows // 2, min(rows // 2 + _ALPHA_TEST_ROWS, rows))
    values = raster.read_box((slice(bands - 1, bands), middle_rows, slice(0, cols)))
    opaque = np.iinfo(raster.dtype).max if raster.dtype.kind in "ui" else 1
    return bool(np.isin(values, [0, 255, opaque]).mean() > _ALPHA_EXTREME_SHARE)


def _mask_reader(path: Path, page_number: int) -> WindowReader:
    read = pages_reader(path, [page_number], fill=0)
    return lambda rows, cols: read((slice(0, 1), rows, cols))[0] != 0


@contextmanager
def _raising_logged_errors() -> Iterator[None]:
    """Raise what tifffile only logs: at a broken chain of pages, it returns those before it."""
    messages: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        text = record.getMessage()
        if record.levelno >= logging.ERROR or "series" in text:
            messages.append(text.rpartition("> ")[2])
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(collect)
    try:
        yield
    finally:
        logger.removeFilter(collect)
    if messages:
        raise ValueError(messages[0])


# Reading a window parses the tags again. What tifffile logs of them was dealt with on opening.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
