"""TIFF and GeoTIFF images."""

from __future__ import annotations

import logging
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from hsu_cli.core.types import Array
from hsu_cli.data import Georeference
from hsu_cli.errors import HsuError
from hsu_cli.io.georeference import geotiff_tags
from hsu_cli.io.raster import Raster, WindowReader, check_size, reporting_damage
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text import one_line
from hsu_cli.io.tiff_metadata import GDAL_METADATA, GDAL_NODATA, tiff_metadata
from hsu_cli.io.tiff_pages import pages_reader, segment_bytes, segment_shape
from hsu_cli.io.variables import Variable, find_band_axis
from hsu_cli.notes import Note

_ALPHA = {tifffile.EXTRASAMPLE.ASSOCALPHA, tifffile.EXTRASAMPLE.UNASSALPHA}


def open_tiff(path: Path, band_axis: int | None = None, bands: int | None = None) -> Raster:
    """Open a TIFF. `band_axis` or a known count of `bands` orients a stack that names no axes."""
    notes: list[Note] = []
    with reporting_damage(path, "TIFF"), _raising_logged_errors(), tifffile.TiffFile(path) as tiff:
        pages = _image_pages(tiff, path)
        first, series = pages[0], tiff.series[0]
        planes, depth, rows, cols, samples = first.shaped
        if first.dtype is None or depth > 1:
            raise HsuError(f"{path} has a sample format or a volume layout that is not supported.")
        check_size(path, (planes * samples, rows, cols), first.dtype)
        frames = (
            _frames_without_pages(tiff, path)
            if len(pages) == 1 and series.size > first.size
            else None
        )
        indices = [int(page.index) for page in pages]
        axis, shape = 0, frames.shape if frames else (len(pages) * planes * samples, rows, cols)
        if frames or len(pages) > 1:
            stack = _stack(path, frames or indices, shape, first.dtype)
            if series.axes[0] in "QI" or band_axis is not None:
                unsure: list[Note] = []
                axis = find_band_axis(stack, band_axis, bands, 2 * (series.axes[0] == "Q"), unsure)
                notes += unsure if axis or series.axes[0] == "Q" else []
            shape = stack.oriented_shape(axis)
        elif band_axis is not None:
            raise HsuError(f"{path} states its own axes, so --band-axis does not apply.")
        check_size(path, shape, first.dtype)
        metadata, sidecars = tiff_metadata(path, first, shape, notes)
        read = pages_reader(path, indices, _fill(metadata.nodata, first.dtype))
        if frames or axis:
            read = stack.window_reader(axis)
        masks = [p for p in tiff.pages if p.aspage().is_mask and p.shape == shape[1:]]
        mask = pages_reader(path, [int(masks[0].index)], 0) if masks else None
        alpha = len(pages) == 1 and any(kind in _ALPHA for kind in first.extrasamples[-1:])
        overhead, chunk = segment_bytes(first), (1, 1) if axis else segment_shape(first)
    external = path.with_name(path.name + ".msk")
    if mask is None and external.is_file():
        mask, sidecars = pages_reader(external, [0], 0), (*sidecars, external)
    files, read_mask = (path, *sidecars), mask and _first_plane(mask)
    raster = Raster(
        str(path),
        "TIFF",
        shape,
        first.dtype,
        read,
        files,
        metadata,
        tuple(notes),
        read_mask,
        overhead,
        chunk,
    )
    # tifffile marks the last of any four planes as alpha; a real one follows many bands.
    return _with_alpha_mask(raster) if alpha and shape[0] > 4 else raster


def _stack(
    path: Path, source: RawFile | list[int], shape: tuple[int, int, int], dtype: np.dtype[Any]
) -> Variable:
    """View a stack of frames, or of these pages, as a bare array."""
    if isinstance(source, RawFile):
        return Variable(path.name, shape, dtype, source.read_box)

    def read(index: tuple[slice, ...]) -> Array:
        layers, rows, cols = index
        window = slice(rows.start, rows.stop), slice(cols.start, cols.stop)
        return pages_reader(path, source[layers], 0)(*window)[:, :: rows.step, :: cols.step]

    return Variable(path.name, shape, dtype, read)


def create_tiff(
    path: Path, shape: tuple[int, int, int], names: Sequence[str], where: Georeference | None
) -> RawFile:
    """Make an uncompressed float32 GeoTIFF with named bands, ready to be filled by window."""
    # GDAL unescapes the text once more after parsing the XML.
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">'
        f"{escape(escape(one_line(name)))}</Item>"
        for band, name in enumerate(names)
    )
    tags: list[Any] = [
        (GDAL_METADATA, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>".encode(), True),
        (GDAL_NODATA, "s", 0, "nan", True),
        *(geotiff_tags(where) if where else []),
    ]
    place = tifffile.imwrite(
        path,
        shape=shape if shape[0] > 1 else shape[1:],
        dtype="<f4",
        byteorder="<",
        bigtiff=math.prod(shape) * 4 > 2**32 - 2**26,
        photometric="minisblack",
        planarconfig="separate" if shape[0] > 1 else None,
        rowsperstrip=max(2**16 // shape[2], 1),
        metadata=None,
        software="hsu",
        extratags=tags,
        returnoffset=True,
    )
    assert place is not None
    return RawFile(path, shape, np.dtype("<f4"), offset=place[0])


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


def _frames_without_pages(tiff: tifffile.TiffFile, path: Path) -> RawFile:
    """Locate a stack that stores one page header for all its frames, as ImageJ does past 4 GB."""
    series = tiff.series[0]
    if series.dataoffset is None:
        raise ValueError("some of its bands are missing")
    rows, cols = series.shape[-2:]
    shape, stored = (series.size // (rows * cols), rows, cols), series.dtype
    return RawFile(path, shape, stored.newbyteorder(tiff.byteorder), offset=series.dataoffset)


def _fill(nodata: tuple[float, ...] | None, dtype: np.dtype[Any]) -> float:
    """Return the value that GDAL gives to the absent tiles of a sparse file."""
    if not nodata or dtype.kind == "b":
        return 0
    fits = dtype.kind == "f" or np.iinfo(dtype).min <= nodata[0] <= np.iinfo(dtype).max
    return nodata[0] if fits else 0


def _first_plane(read: WindowReader) -> WindowReader:
    return lambda rows, cols: read(rows, cols)[0] != 0


def _with_alpha_mask(raster: Raster) -> Raster:
    """Treat the last band as a mask, not as data."""
    good = raster.metadata.good_bands
    good = np.ones(raster.shape[0], bool) if good is None else good.copy()
    good[-1] = False

    def read_mask(rows: slice, cols: slice) -> Array:
        opaque: Array = raster.read(rows, cols)[-1] != 0
        return opaque

    metadata = replace(raster.metadata, good_bands=good)
    notes = (*raster.notes, Note("The last band is an alpha band, and serves as the mask."))
    return replace(raster, metadata=metadata, read_mask=read_mask, notes=notes)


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
