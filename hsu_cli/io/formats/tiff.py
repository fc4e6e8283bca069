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
from hsu_cli.io.raster import (
    BoxReader,
    Raster,
    WindowReader,
    check_size,
    check_whole_read,
    reporting_damage,
)
from hsu_cli.io.raw import RawFile
from hsu_cli.options.settings import InputOptions

_ALPHA = {tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA}


def open_tiff(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open a TIFF. The options or a known count of `bands` orient a stack that names no axes."""
    band_axis = options.band_axis
    notes: list[Note] = []
    with reporting_damage(path, "TIFF"), _raising_logged_errors(), tifffile.TiffFile(path) as tiff:
        pages = _image_pages(tiff, path)
        first, series = pages[0], tiff.series[0]
        planes, depth, rows, cols, samples = first.shaped
        if first.dtype is None or depth > 1:
            raise HsuError(f"{path} has a sample format or a volume layout that is not supported.")
        shape, chunk = (planes * samples, rows, cols), segment_shape(first)
        check_size(path, shape, first.dtype)
        check_whole_read(path, decoding_memory(first))
        read: BoxReader | None = None
        if len(pages) > 1 or series.size > first.size:
            stack = _stack(tiff, path, pages)
            axis = _band_axis(stack, series.axes[0], band_axis, bands, notes)
            shape, read = stack.oriented_shape(axis), stack.box_reader(axis)
            chunk = stack.oriented_chunk(axis)
            check_size(path, shape, first.dtype)
        elif band_axis is not None:
            raise HsuError(f"{path} states its own axes, so --band-axis does not apply.")
        metadata, sidecars = tiff_metadata(path, first, shape, notes)
        if metadata.wavelengths is None:
            metadata = metadata.completed_by(microscope_bands(tiff, shape[0], notes))
        raw, fill = None if read else raw_file(first), _fill(metadata.nodata, first.dtype)
        raster = Raster(
            name=str(path),
            format="TIFF",
            shape=shape,
            dtype=first.dtype,
            read_box=read
            or (raw.read_box if raw else pages_reader(path, [int(first.index)], fill)),
            files=(path, *sidecars),
            metadata=metadata,
            notes=tuple(notes),
            overhead=decoding_memory(first),
            chunk=chunk,
            raw=raw,
        )
        return _with_mask(raster, tiff, first)


def _stack(tiff: tifffile.TiffFile, path: Path, pages: list[tifffile.TiffPage]) -> Variable:
    """View an image a page as a bare array. Past 4 GB, ImageJ gives all its frames one header."""
    series, indices = tiff.series[0], [int(page.index) for page in pages]
    rows, cols = pages[0].shaped[2:4]
    if len(pages) == 1:
        if series.dataoffset is None:
            raise ValueError("some of its bands are missing")
        shape, stored = (
            (series.size // (rows * cols), rows, cols),
            series.dtype.newbyteorder(tiff.byteorder),
        )
        frames = RawFile(path, shape, stored, offset=series.dataoffset)
        return Variable(path.name, shape, series.dtype, frames.read_box)

    def read(index: tuple[slice, ...]) -> Array:
        layers, down, across = index
        window = slice(down.start, down.stop), slice(across.start, across.stop)
        return pages_reader(path, indices, 0)((layers, *window))[:, :: down.step, :: across.step]

    shape, dtype = (len(pages), rows, cols), np.dtype(pages[0].dtype)
    return Variable(path.name, shape, dtype, read, chunks=segment_shape(pages[0]))


def _band_axis(
    stack: Variable, kind: str, given: int | None, bands: int | None, notes: list[Note]
) -> int:
    """Orient a stack, by the letter that tifffile gives its first axis.

    Q is an array that tifffile saved as it came. I is plain pages, which nearly always are bands.
    """
    if kind not in "QI" and given is None:
        return 0
    reasons: list[Note] = []
    axis = find_band_axis(stack, given, bands, 2 if kind == "Q" else 0, reasons)
    if axis or kind == "Q":
        notes += reasons
    return axis


def _with_mask(raster: Raster, tiff: tifffile.TiffFile, first: tifffile.TiffPage) -> Raster:
    """Attach the mask: a page of its own, a file beside the image, or an alpha band."""
    path = raster.files[0]
    masks = [
        page for page in tiff.pages if page.aspage().is_mask and page.shape == raster.shape[1:]
    ]
    if masks:
        return replace(raster, read_mask=_mask_reader(path, int(masks[0].index)))
    if (external := path.with_name(path.name + ".msk")).is_file():
        return replace(raster, read_mask=_mask_reader(external, 0), files=(*raster.files, external))
    alpha = any(kind in _ALPHA for kind in first.extrasamples[-1:])
    real = alpha and (first.samplesperpixel > 4 or _is_opaque_or_clear(raster))
    return raster.with_alpha() if real else raster


def _is_opaque_or_clear(raster: Raster) -> bool:
    """tifffile and GDAL both mark a fourth band as alpha, whatever it is. Its values tell."""
    bands, rows, cols = raster.shape
    box = slice(bands - 1, bands), slice(rows // 2, min(rows // 2 + 8, rows)), slice(0, cols)
    top = np.iinfo(raster.dtype).max if raster.dtype.kind in "ui" else 1
    return bool(np.isin(raster.read_box(box), [0, 255, top]).mean() > 0.9)


def _image_pages(tiff: tifffile.TiffFile, path: Path) -> list[tifffile.TiffPage]:
    """Return the pages that hold the bands, leaving out overviews, thumbnails and masks."""
    every = [page.aspage() for page in tiff.pages]
    for page in every:
        ends = np.add(page.dataoffsets, page.databytecounts)
        if ends.max(initial=0) > tiff.filehandle.size:
            raise ValueError("its image data run past the end of the file")
    images = [page for page in every if not (page.is_mask or page.is_reduced)]
    largest = max(images, key=lambda page: page.size)
    pages = [page for page in images if page.shaped == largest.shaped]
    series = max(tiff.series, key=lambda series: series.size)
    stacked = [
        size for size, axis in zip(series.shape, series.axes, strict=True) if axis not in "YX"
    ]
    if sum(size > 1 for size in stacked) > 1 or len({page.dtype for page in pages}) > 1:
        raise HsuError(f"{path} holds several cubes ({series.axes} {series.shape}). Export one.")
    if len(pages) > 1 and (largest.samplesperpixel > 1 or 1 < len(series) < len(pages)):
        raise HsuError(f"{path} holds several images of many bands. Export one of them.")
    if len(series) > len(pages) or any(page is None for page in series):
        raise ValueError("some of its bands are missing")
    return pages


def _fill(nodata: tuple[float, ...] | None, dtype: np.dtype[Any]) -> float:
    """Return the value that GDAL gives to the absent tiles of a sparse file."""
    if not nodata or dtype.kind == "b":
        return 0
    fits = dtype.kind == "f" or np.iinfo(dtype).min <= nodata[0] <= np.iinfo(dtype).max
    return nodata[0] if fits else 0


def _mask_reader(path: Path, page: int) -> WindowReader:
    read = pages_reader(path, [page], 0)
    return lambda rows, cols: read((slice(0, 1), rows, cols))[0] != 0


@contextmanager
def _raising_logged_errors() -> Iterator[None]:
    """tifffile only logs a broken chain of pages, and returns those before the break."""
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


# Reading a window parses the tags again; what tifffile says of them was dealt with on opening.
logging.getLogger("tifffile").addHandler(logging.NullHandler())
