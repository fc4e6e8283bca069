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
from hsu_cli.io.geo.georeference import geotiff_tags, holds_crs
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import one_line


def create_tiff(
    path: Path,
    shape: tuple[int, int, int],
    names: Sequence[str],
    where: Georeference | None,
    dtype: DTypeLike = "<f4",
    classes: Sequence[tuple[str, str]] = (),
) -> RawFile:
    """Make an uncompressed GeoTIFF with named bands, ready to be filled by window.

    A map of `classes` has their names and colours, from 0, which is no data.
    """
    # GDAL unescapes the text once more after parsing the XML.
    items = "".join(
        f'<Item name="DESCRIPTION" sample="{band}" role="description">'
        f"{escape(escape(one_line(name)))}</Item>"
        for band, name in enumerate(names)
    )
    tags: list[Any] = [
        (GDAL_METADATA, "s", 0, f"<GDALMetadata>{items}</GDALMetadata>".encode(), True),
        (GDAL_NODATA, "s", 0, "0" if classes else "nan", True),
        *(geotiff_tags(where) if where else []),
    ]
    colours = [rgb_of(colour) for _, colour in classes]
    palette = None
    if classes:
        palette = np.zeros((3, 256 ** np.dtype(dtype).itemsize), np.uint16)
        palette[:, : len(colours)] = 257 * np.transpose(colours)
    place = tifffile.imwrite(
        path,
        shape=shape if shape[0] > 1 else shape[1:],
        dtype=dtype,
        byteorder="<",
        bigtiff=math.prod(shape) * 4 > 2**32 - 2**26,
        photometric="palette" if classes else "minisblack",
        colormap=palette,
        planarconfig="separate" if shape[0] > 1 else None,
        rowsperstrip=max(2**16 // shape[2], 1),
        metadata=None,
        software="hsu",
        extratags=tags,
        returnoffset=True,
    )
    assert place is not None
    # GeoTIFF's keys hold neither every CRS nor the names of classes.
    lost = where and where.crs and not holds_crs(path, where.crs) and where.crs
    items = f"<SRS>{escape(lost)}</SRS>" if lost else ""
    if classes:
        titles = "".join(f"<Category>{escape(one_line(name))}</Category>" for name, _ in classes)
        entry = '<Entry c1="{}" c2="{}" c3="{}" c4="{}"/>'
        entries = "".join(entry.format(*rgb, 255 if n else 0) for n, rgb in enumerate(colours))
        items += f'<PAMRasterBand band="1"><CategoryNames>{titles}</CategoryNames>'
        items += f"<ColorTable>{entries}</ColorTable></PAMRasterBand>"
    if items:
        sidecar = path.with_name(f"{path.name}.aux.xml")
        sidecar.write_text(f"<PAMDataset>{items}</PAMDataset>\n", encoding="utf-8")
    return RawFile(path, shape, np.dtype(dtype), offset=place[0])
