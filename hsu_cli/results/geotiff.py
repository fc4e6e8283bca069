"""Writing maps as GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile
from numpy.typing import DTypeLike

from hsu_cli.base.colours import rgb_of
from hsu_cli.base.grids import Georeference
from hsu_cli.io.formats.tiff_metadata import GDAL_METADATA, GDAL_NODATA
from hsu_cli.io.geo.georeference import geotiff_keeps_crs, geotiff_tags
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import one_line

_MAX_CLASSIC_BYTES = 2**32 - 2**26  # A classic TIFF ends at 4 GiB, and its tags need some room.
_STRIP_PIXELS = 2**16  # Small strips let a viewer read a window without the whole band.


def create_tiff(
    path: Path,
    shape: tuple[int, int, int],
    names: Sequence[str],
    georeference: Georeference | None,
    dtype: DTypeLike = "<f4",
    classes: Sequence[tuple[str, str]] = (),
) -> RawFile:
    """Make an uncompressed GeoTIFF with named bands, ready to be filled by window.

    `shape` is (bands, rows, cols). For a map of classes, `classes` has the name and colour of each
    value. The first is that of 0, which means no data.
    """
    # GDAL unescapes the text once more after parsing the XML.
    descriptions = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">'
        f"{escape(escape(one_line(name)))}</Item>"
        for band, name in enumerate(names)
    )
    tags: list[Any] = [
        (GDAL_METADATA, "s", 0, f"<GDALMetadata>{descriptions}</GDALMetadata>".encode(), True),
        (GDAL_NODATA, "s", 0, "0" if classes else "nan", True),
        *(geotiff_tags(georeference) if georeference else []),
    ]
    palette = None
    if classes:
        colours = [rgb_of(colour) for _, colour in classes]
        palette = np.zeros((3, 256 ** np.dtype(dtype).itemsize), np.uint16)
        palette[:, : len(colours)] = 257 * np.transpose(colours)  # From 8 bits to 16.
    data_span = tifffile.imwrite(
        path,
        shape=shape if shape[0] > 1 else shape[1:],
        dtype=dtype,
        byteorder="<",
        bigtiff=math.prod(shape) * 4 > _MAX_CLASSIC_BYTES,
        photometric="palette" if classes else "minisblack",
        colormap=palette,
        planarconfig="separate" if shape[0] > 1 else None,
        rowsperstrip=max(_STRIP_PIXELS // shape[2], 1),
        metadata=None,
        software="hsu",
        extratags=tags,
        returnoffset=True,
    )
    assert data_span is not None
    _write_sidecar(path, georeference.crs if georeference else None, classes)
    return RawFile(path, shape, np.dtype(dtype), offset=data_span[0])


def _write_sidecar(path: Path, crs: str | None, classes: Sequence[tuple[str, str]]) -> None:
    """Write GDAL's `.aux.xml` if there is a CRS or a name of a class that the TIFF cannot hold."""
    xml = ""
    if crs and not geotiff_keeps_crs(path, crs):
        xml += f"<SRS>{escape(crs)}</SRS>"
    if classes:
        titles = "".join(f"<Category>{escape(one_line(name))}</Category>" for name, _ in classes)
        entry = '<Entry c1="{}" c2="{}" c3="{}" c4="{}"/>'
        entries = "".join(
            entry.format(*rgb_of(colour), 255 if value else 0)  # No data is transparent.
            for value, (_, colour) in enumerate(classes)
        )
        xml += f'<PAMRasterBand band="1"><CategoryNames>{titles}</CategoryNames>'
        xml += f"<ColorTable>{entries}</ColorTable></PAMRasterBand>"
    if xml:
        sidecar = path.with_name(f"{path.name}.aux.xml")
        sidecar.write_text(f"<PAMDataset>{xml}</PAMDataset>\n", encoding="utf-8")
