"""Windows of TIFF pages, decoding only the segments (strips or tiles) that they touch."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import Box, split_by_bytes
from hsu_cli.io.formats.tiff_codecs import check_decodable, decode_segments, decoding_copies
from hsu_cli.io.raster import BoxReader, reporting_damage
from hsu_cli.io.raw import INTERLEAVES, RawFile

_BATCH_BYTES = 2**20  # Small segments are decoded together, since each call of GDAL has a cost.


@dataclass(frozen=True)
class _Segment:
    """A strip or tile that a window touches.

    Attributes:
        index: Its number within the page.
        rows: How many rows of the image it holds; fewer at the bottom edge.
        part: The rows, columns and samples of it that are wanted.
        target: The view of the result that those values go to.
    """

    page: tifffile.TiffPage
    index: int
    rows: int
    part: tuple[slice, slice, slice]
    target: Array

    def read_encoded(self) -> bytes:
        file = self.page.parent.filehandle
        file.seek(self.page.dataoffsets[self.index])
        return file.read(self.page.databytecounts[self.index])


def pages_reader(path: Path, page_numbers: Sequence[int], fill: float) -> BoxReader:
    """Return a reader of one page's bands, or of a page per band. Absent segments hold `fill`."""

    def read(box: Box) -> Array:
        bands, rows, cols = box
        with reporting_damage(path, "TIFF"), tifffile.TiffFile(path) as tiff:
            if len(page_numbers) == 1:
                return _read_page(tiff.pages[page_numbers[0]].aspage(), box, fill)
            pages = [tiff.pages[number].aspage() for number in page_numbers[bands]]
            return _read_stack(pages, rows, cols, fill)

    return read


def raw_file(page: tifffile.TiffPage) -> RawFile | None:
    """Return a page as one plain array in its file, if that is how it is stored."""
    if not page.is_final:
        return None
    planes, _, height, width, samples = page.shaped
    shape = (planes * samples, height, width)
    axes = INTERLEAVES["bip" if samples > 1 else "bsq"]
    dtype = np.dtype(page.dtype).newbyteorder(page.parent.byteorder)
    return RawFile(Path(page.parent.filehandle.path), shape, dtype, axes, page.dataoffsets[0])


def decoding_memory(page: tifffile.TiffPage) -> int:
    """Return the bytes that decoding one segment takes."""
    return 0 if page.is_final else decoding_copies(page) * _segment_bytes(page)


def segment_shape(page: tifffile.TiffPage) -> tuple[int, int, int]:
    """Return the bands, rows and columns that must be decoded together."""
    if page.is_final:
        return 1, 1, 1
    if page.is_tiled:
        return page.shaped[4], page.tilelength, page.tilewidth
    return page.shaped[4], page.rowsperstrip, page.imagewidth


def _segment_bytes(page: tifffile.TiffPage) -> int:
    return math.prod(page.chunks) * np.dtype(page.dtype).itemsize


def _read_page(page: tifffile.TiffPage, box: Box, fill: float) -> Array:
    """Read a page whose bands are either separate planes, or the samples of each pixel."""
    if raw := raw_file(page):
        return raw.read_box(box)
    bands, rows, cols = box
    plane_count, _, _, _, sample_count = page.shaped
    planes = range(1) if sample_count > 1 else range(plane_count)[bands]
    samples = bands if sample_count > 1 else slice(0, 1)
    shape = (rows.stop - rows.start, cols.stop - cols.start, len(range(sample_count)[samples]))
    values = np.empty((len(planes), *shape), page.dtype)
    segments: list[_Segment] = []
    for plane, target in zip(planes, values, strict=True):
        segments += _touched_segments(page, plane, (rows, cols, samples), target)
    _decode_into_targets(segments, fill)
    return np.moveaxis(values[0], -1, 0) if sample_count > 1 else values[..., 0]


def _read_stack(pages: Sequence[tifffile.TiffPage], rows: slice, cols: slice, fill: float) -> Array:
    """Read pages of one band each."""
    values = np.empty((len(pages), rows.stop - rows.start, cols.stop - cols.start), pages[0].dtype)
    segments: list[_Segment] = []
    for page, target in zip(pages, values, strict=True):
        if raw := raw_file(page):
            target[:] = raw.read_box((slice(0, 1), rows, cols))[0]
        else:
            segments += _touched_segments(page, 0, (rows, cols, slice(0, 1)), target[..., None])
    _decode_into_targets(segments, fill)
    return values


def _touched_segments(
    page: tifffile.TiffPage, plane: int, wanted: tuple[slice, slice, slice], target: Array
) -> Iterator[_Segment]:
    """Yield the segments of a plane that hold the wanted rows, columns and samples."""
    rows, cols, samples = wanted
    _, height, width = segment_shape(page)
    segments_down = math.ceil(page.imagelength / height)
    segments_across = math.ceil(page.imagewidth / width)
    for top in range(rows.start // height * height, rows.stop, height):
        source_rows, target_rows = _overlap(top, height, rows)
        for left in range(cols.start // width * width, cols.stop, width):
            source_cols, target_cols = _overlap(left, width, cols)
            yield _Segment(
                page,
                index=(plane * segments_down + top // height) * segments_across + left // width,
                rows=min(height, page.imagelength - top),
                part=(source_rows, source_cols, samples),
                target=target[target_rows, target_cols],
            )


def _overlap(start: int, size: int, window: slice) -> tuple[slice, slice]:
    """Return the part of a segment that lies in a window, as a slice of each."""
    low = max(start, window.start)
    high = min(start + size, window.stop)
    return slice(low - start, high - start), slice(low - window.start, high - window.start)


def _decode_into_targets(segments: Sequence[_Segment], fill: float) -> None:
    """Decode segments in batches of those that are encoded alike."""
    groups: dict[Hashable, list[_Segment]] = defaultdict(list)
    for segment in segments:
        if segment.page.databytecounts[segment.index]:
            groups[segment.page.hash, segment.page.jpegtables, segment.rows].append(segment)
        else:
            segment.target[:] = fill
    for group in groups.values():
        check_decodable(group[0].page)
        for run in split_by_bytes(len(group), _segment_bytes(group[0].page), _BATCH_BYTES):
            _decode_batch(group[run])


def _decode_batch(batch: Sequence[_Segment]) -> None:
    encoded = [(segment.index, segment.read_encoded()) for segment in batch]
    decoded = decode_segments(batch[0].page, encoded, batch[0].rows)
    for segment, values in zip(batch, decoded, strict=True):
        segment.target[:] = values[segment.part]
