"""Writing maps as GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import tifffile

from hsu_cli.base.grids import Georeference
from hsu_cli.io.georeference import geotiff_tags, holds_crs
from hsu_cli.io.rasters.raw import RawFile
from hsu_cli.io.rasters.tiff_metadata import GDAL_METADATA, GDAL_NODATA
from hsu_cli.io.text import one_line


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
    if where and where.crs and not holds_crs(path, where.crs):  # GeoTIFF's keys cannot hold all.
        sidecar = f"<PAMDataset><SRS>{escape(where.crs)}</SRS></PAMDataset>\n"
        path.with_name(f"{path.name}.aux.xml").write_text(sidecar, encoding="utf-8")
    return RawFile(path, shape, np.dtype("<f4"), offset=place[0])
