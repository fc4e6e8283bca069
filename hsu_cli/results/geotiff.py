"""Writing maps as GeoTIFF."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import DTypeLike

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import rgb_of
from hsu_cli.base.grids import Georeference
from hsu_cli.io.formats.tiff_metadata import GDAL_METADATA, GDAL_NODATA
from hsu_cli.io.geo.georeference import geotiff_keeps_crs, geotiff_tags
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import one_line
from hsu_cli.results.cog import WrittenCog, map_tile_runs, overview_shapes, tile_side, write_cog
from hsu_cli.results.overviews import BandStatistics, block_means, block_modes

_STATISTICS_ITEM = r'<Item name="STATISTICS_\w+" sample="\d+">[^<]*</Item>'


class GeoTiffWriter:
    """A cloud-optimised GeoTIFF with named bands, written by window.

    The windows gather in a plain file beside it, in any order. Each pixel must come once, and the
    GeoTIFF is made when the last has come.

    `shape` is (bands, rows, cols). For a map of classes, `classes` has the name and colour of each
    value. The first is that of 0, which means no data. Other integers need `nodata`.

    An `original` is a GeoTIFF that holds the very values that will come. If it is still as this
    class wrote it, its tiles and statistics are copied, which is much quicker.
    """

    def __init__(
        self,
        path: Path,
        shape: tuple[int, int, int],
        names: Sequence[str],
        georeference: Georeference | None,
        dtype: DTypeLike = "<f4",
        classes: Sequence[tuple[str, str]] = (),
        nodata: int | None = None,
        original: Path | None = None,
    ) -> None:
        self._path = path
        self._names = names
        self._georeference = georeference
        self._classes = classes
        self._nodata: float = 0 if classes else math.nan
        if nodata is not None:
            self._nodata = nodata
        self._missing_values = math.prod(shape)
        self._images = [
            RawFile(path.with_name(f"{path.name}.level{level}"), level_shape, np.dtype(dtype))
            for level, level_shape in enumerate([shape, *overview_shapes(shape)])
        ]
        self._original = WrittenCog.open(original, self._images) if original else None
        for image in self._images:
            image.path.touch()

    def write(self, planes: Array, row: int = 0, col: int = 0) -> None:
        """Write a window (bands, rows, cols) whose first pixel lies at this row and column."""
        if not self._original:
            self._images[0].write(planes, row, col)
        self._missing_values -= planes.size
        if self._missing_values == 0:
            self._finish()

    def _finish(self) -> None:
        grid = self._georeference
        if self._original:
            statistics = re.findall(_STATISTICS_ITEM, self._original.metadata)
        else:
            statistics = self._summarise()
        metadata = self._band_metadata(statistics)
        nodata_tag = (GDAL_NODATA, "s", 0, str(self._nodata), False)
        tags = [(GDAL_METADATA, "s", 0, metadata.encode(), False), nodata_tag]
        tags += geotiff_tags(grid) if grid else []
        write_cog(self._path, self._images, tags, [nodata_tag], self._palette(), self._original)
        for image in self._images:
            image.path.unlink()
        _write_sidecar(self._path, grid.crs if grid else None, self._classes)

    def _summarise(self) -> list[str]:
        """Fill in the overviews, and return the bands' statistics as items of GDAL's XML."""
        image, *overviews = self._images
        statistics = [BandStatistics() for _ in range(image.shape[0])]
        runs = map_tile_runs(self._summarise_run, image, tile_side(image.shape))
        for (band, row, col), (run_statistics, reduced) in runs:
            statistics[band].add(run_statistics)
            for level, (overview, plane) in enumerate(zip(overviews, reduced, strict=True), 1):
                overview.write(plane[None], row // 2**level, col // 2**level, band)
        return [
            f'<Item name="{key}" sample="{band}">{value!r}</Item>'
            for band, band_statistics in enumerate(statistics)
            for key, value in band_statistics.gdal_items(math.prod(image.shape[1:])).items()
        ]

    def _summarise_run(self, values: Array) -> tuple[BandStatistics, list[Array]]:
        """Return the statistics of a run of tiles, and its part of each overview."""
        levels = len(self._images) - 1
        if values.dtype.kind == "f":
            valid = np.isfinite(values)
            reduced = block_means(values, valid, levels)
        else:
            valid = values != self._nodata
            reduced = block_modes(values, valid, levels, self._nodata)
        return BandStatistics.of(values if valid.all() else values[valid]), reduced

    def _band_metadata(self, statistics: Sequence[str]) -> str:
        """Return GDAL's XML, with the bands' names before these items."""
        # GDAL unescapes the text once more after parsing the XML.
        items = [
            f'<Item name="DESCRIPTION" sample="{band}" role="description">'
            f"{escape(escape(one_line(name)))}</Item>"
            for band, name in enumerate(self._names)
        ]
        return f"<GDALMetadata>{''.join([*items, *statistics])}</GDALMetadata>"

    def _palette(self) -> Array | None:
        if not self._classes:
            return None
        colours = [rgb_of(colour) for _, colour in self._classes]
        palette = np.zeros((3, 256 ** self._images[0].dtype.itemsize), np.uint16)
        palette[:, : len(colours)] = 257 * np.transpose(colours)  # From 8 bits to 16.
        return palette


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
