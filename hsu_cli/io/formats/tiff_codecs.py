"""Decoding the segments of a TIFF page, which are its strips or its tiles.

tifffile decodes deflate and LZMA unaided, and GDAL the other compressions. GDAL is given the
segments and not the file, which it would read differently: it sees a stack as unrelated images,
and does not know that the byte counts of an LSM file are those before compression.
"""

from __future__ import annotations

import struct
from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from tifffile import COMPRESSION, PHOTOMETRIC, PREDICTOR, TIFF, TiffPage

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.formats.gdal import decode_image

_TIFFFILE_CODECS = {"NONE", "ADOBE_DEFLATE", "DEFLATE", "LZMA"}
_GDAL_CODECS = {"LZW", "PACKBITS", "ZSTD", "LERC", "WEBP", "CCITTRLE", "CCITTFAX3", "CCITTFAX4"}
_GDAL_CODECS |= {"CCITT_T4", "CCITT_T6"}  # As older versions of tifffile name the last two.
# Under these compressions every segment is a whole image file, which this GDAL driver reads.
_SEGMENT_DRIVERS = {
    "PNG": "PNG",
    "JPEG2000": "JP2OpenJPEG",
    "JPEG_2000_LOSSY": "JP2OpenJPEG",
    "APERIO_JP2000_RGB": "JP2OpenJPEG",
}
# The tags that a codec may need: T4Options, T6Options, YCbCrSubSampling and LercParameters.
_CODEC_TAGS = (292, 293, 530, 50674)
_BYTES, _UINT64 = 7, 16  # TIFF's numbers for the types of a tag.


def check_decodable(page: TiffPage) -> None:
    """Refuse a rare compression, unless the user has the package that decodes it."""
    if not (_needs_gdal(page) or page.compression in TIFF.DECOMPRESSORS):
        raise HsuError(
            f"{page.parent.filehandle.path} holds {page.bitspersample}-bit values compressed as "
            f"{_codec_name(page)}, which hsu cannot decode by itself. Save it with deflate or LZW, "
            "or run: pip install imagecodecs"
        )


def decoding_copies(page: TiffPage) -> int:
    """Return the memory that decoding a segment takes, as a multiple of its decoded size."""
    return 6 if _needs_gdal(page) else 3  # GDAL adds its own buffers and its cache.


def decode_segments(
    page: TiffPage, segments: Sequence[tuple[int, bytes]], rows: int
) -> list[Array]:
    """Decode segments, given as (index, bytes), into arrays of (rows, cols, samples).

    They come from pages that are encoded as `page` is, and each holds `rows` rows of its image.
    """
    if not _needs_gdal(page):
        tables = page.jpegtables
        decoded = (page.decode(data, index, jpegtables=tables)[0] for index, data in segments)
        return [np.asarray(volume)[0] for volume in decoded]
    encoded = [data for _, data in segments]
    if driver := _SEGMENT_DRIVERS.get(_codec_name(page)):
        return [decode_image(data, driver) for data in encoded]
    image = decode_image(_tiff_of_segments(page, encoded, rows), "GTiff")
    return np.split(image, len(encoded), axis=1 if page.is_tiled else 0)


def _codec_name(page: TiffPage) -> str:
    return str(getattr(page.compression, "name", page.compression))


def _needs_gdal(page: TiffPage) -> bool:
    """Say whether GDAL has the page's codec, and tifffile cannot decode the page unaided."""
    codec = _codec_name(page)
    if codec in _TIFFFILE_CODECS:
        is_packed = page.bitspersample not in (1, 8, 16, 32, 64)
        return is_packed or page.predictor == PREDICTOR.FLOATINGPOINT
    if codec == "JPEG":
        return page.bitspersample == 8  # The only depth in rasterio's build of GDAL.
    return codec in _GDAL_CODECS or codec in _SEGMENT_DRIVERS


def _tiff_of_segments(page: TiffPage, encoded: Sequence[bytes], rows: int) -> bytes:
    """Return a TIFF of these segments alone: tiles side by side, or strips one below another."""
    samples = page.shaped[4]
    # tifffile takes JPEG data with a JFIF marker for YCbCr, whatever the page says.
    is_ycbcr = samples == 3 and page.compression == COMPRESSION.JPEG
    is_ycbcr = is_ycbcr and (page.photometric == PHOTOMETRIC.YCBCR or page.is_jfif)
    tags: dict[str | int, int | bytes | Sequence[int]] = {
        "BitsPerSample": page.bitspersample,
        "Compression": page.compression,
        "PhotometricInterpretation": PHOTOMETRIC.YCBCR if is_ycbcr else PHOTOMETRIC.MINISBLACK,
        "FillOrder": page.fillorder,
        "SamplesPerPixel": samples,
        "Predictor": page.predictor,
        "SampleFormat": page.sampleformat,
    }
    tags |= {code: page.tags.valueof(code) for code in _CODEC_TAGS if code in page.tags}
    if page.jpegtables:
        tags["JPEGTables"] = page.jpegtables
    if page.is_tiled:
        tags |= {"ImageWidth": len(encoded) * page.tilewidth, "ImageLength": rows}
        tags |= {"TileWidth": page.tilewidth, "TileLength": page.tilelength}
    else:
        tags |= {"ImageWidth": page.imagewidth, "ImageLength": len(encoded) * rows}
        tags |= {"RowsPerStrip": rows}
    return _bigtiff(page.parent.byteorder, tags, "Tile" if page.is_tiled else "Strip", encoded)


def _bigtiff(
    byte_order: str,
    tags: dict[str | int, int | bytes | Sequence[int]],
    segment_kind: str,
    encoded: Sequence[bytes],
) -> bytes:
    """Lay out a BigTIFF of one page: header, segments, the longer tag values, and the tags."""
    header_size = 16
    sizes = [len(data) for data in encoded]
    *offsets, position = accumulate(sizes, initial=header_size)
    tags = {**tags, f"{segment_kind}Offsets": offsets, f"{segment_kind}ByteCounts": sizes}
    by_code = {TIFF.TAGS[tag] if isinstance(tag, str) else tag: tags[tag] for tag in tags}
    entries = []
    long_values = []
    for code, value in sorted(by_code.items()):
        if isinstance(value, bytes):
            kind, count, field = _BYTES, len(value), value
        else:
            numbers = np.array(value, f"{byte_order}u8")
            kind, count, field = _UINT64, numbers.size, numbers.tobytes()
        if len(field) > 8:  # The entry then holds the value's position.
            long_values.append(field)
            field = struct.pack(f"{byte_order}Q", position)
            position += len(long_values[-1])
        entries.append(struct.pack(f"{byte_order}HHQ8s", code, kind, count, field))
    mark = b"II" if byte_order == "<" else b"MM"
    header = struct.pack(f"{byte_order}2sHHHQ", mark, 43, 8, 0, position)
    directory = [struct.pack(f"{byte_order}Q", len(entries)), *entries, bytes(8)]
    return b"".join([header, *encoded, *long_values, *directory])
