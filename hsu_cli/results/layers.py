"""Writing layers of any name by window, as GeoTIFF or ENVI."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.colours import rgb_of
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.io.formats.envi import create_envi, envi_list
from hsu_cli.io.geo.georeference import envi_map_fields
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.options.settings import MapFormat
from hsu_cli.results.text_files import write_csv


class LayerFiles:
    """An image in `folder` for each layer, made when its first window arrives."""

    def __init__(
        self,
        folder: Path,
        shape: tuple[int, int],
        where: Georeference | None,
        file_format: MapFormat,
    ) -> None:
        self._folder, self._shape, self._where, self._format = folder, shape, where, file_format
        self._files: dict[str, RawFile] = {}

    def write(self, layers: Iterable[Layer], row: int = 0, col: int = 0) -> None:
        """Write windows whose first pixel lies at this row and column."""
        for layer in layers:
            if layer.name not in self._files:
                self._files[layer.name] = self._create(layer)
            self._files[layer.name].write(layer.values, row, col)

    def _create(self, layer: Layer) -> RawFile:
        stem, shape = self._folder / layer.name, (len(layer.bands), *self._shape)
        dtype = np.dtype(layer.values.dtype if layer.classes else np.float32).newbyteorder("<")
        classes = [("no data", "#000000"), *layer.classes] if layer.classes else []
        if self._format == "tiff":
            from hsu_cli.results.geotiff import create_tiff

            path = stem.with_suffix(".tif")
            return create_tiff(path, shape, layer.bands, self._where, dtype, classes)
        fields = {"band names": envi_list(layer.bands), "data ignore value": "nan"}
        fields |= envi_map_fields(self._where) if self._where else {}
        if classes:
            names, colours = zip(*classes, strict=True)
            levels = [str(level) for colour in colours for level in rgb_of(colour)]
            fields |= {"file type": "ENVI Classification", "data ignore value": "0"}
            fields |= {"classes": str(len(names)), "class names": envi_list(names)}
            fields |= {"class lookup": envi_list(levels)}
        return create_envi(stem.with_suffix(".hdr"), shape, fields, dtype)


def layer_writer(
    folder: Path,
    shape: tuple[int, int],
    where: Georeference | None,
    file_format: MapFormat,
    row_names: Sequence[str],
) -> LayerFiles | LayerTables:
    """Return what writes images, or for spectra with names, tables."""
    if row_names:
        return LayerTables(folder, row_names)
    return LayerFiles(folder, shape, where, file_format)


class LayerTables:
    """Takes the place of `LayerFiles`. The rows, which have these `names`, must come in order."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder, self._names = folder, names

    def write(self, layers: Iterable[Layer], row: int = 0, col: int = 0) -> None:
        for layer in layers:
            columns, classes = layer.values[..., 0], ["", *(name for name, _ in layer.classes)]
            cells = (
                [classes[own[0]]] if layer.classes else [float(str(value)) for value in own]
                for own in columns.T
            )
            rows = ([name, *own] for name, own in zip(self._names[row:], cells, strict=False))
            header = [] if row else [["name", *layer.bands]]
            write_csv(self._folder / f"{layer.name}.csv", [*header, *rows], append=True)


def read_layer_table(path: Path, names: Sequence[str]) -> Raster:
    """Read a layer back, as one column of an image."""
    with suppress(ValueError, csv.Error):
        _, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES, "a table").splitlines())
        values = np.array([[cell or "nan" for cell in row[1:]] for row in rows], np.float32)
        if [unguard_cell("".join(row[:1])) for row in rows] == list(names):
            return replace(array_raster(values.T[:, :, None], str(path)), files=(path,))
    raise HsuError(f"{path} is no longer as hsu wrote it. Restore it, or make the result again.")
