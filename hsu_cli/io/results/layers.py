"""Writing layers of any name by window, as GeoTIFF or ENVI."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from hsu_cli.base.colours import rgb_of
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.io.georeference import envi_map_fields
from hsu_cli.io.rasters.envi import create_envi, envi_list
from hsu_cli.io.rasters.raw import RawFile
from hsu_cli.io.results.layer_tables import LayerTables
from hsu_cli.options.settings import MapFormat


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
            from hsu_cli.io.rasters.tiff_output import create_tiff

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
