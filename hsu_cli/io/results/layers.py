"""Writing layers of any name by window, as GeoTIFF or ENVI."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.io.georeference import envi_map_fields
from hsu_cli.io.rasters.envi import create_envi, envi_list
from hsu_cli.io.rasters.raw import RawFile
from hsu_cli.options.settings import MapFormat


class LayerFiles:
    """A float32 image in `folder` for each layer, made when its first window arrives."""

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
                self._files[layer.name] = self._create(self._folder / layer.name, layer.bands)
            self._files[layer.name].write(layer.values, row, col)

    def _create(self, stem: Path, names: Sequence[str]) -> RawFile:
        shape = (len(names), *self._shape)
        if self._format == "tiff":
            from hsu_cli.io.rasters.tiff_output import create_tiff

            return create_tiff(stem.with_suffix(".tif"), shape, names, self._where)
        fields = {"band names": envi_list(names), "data ignore value": "nan"}
        fields |= envi_map_fields(self._where) if self._where else {}
        return create_envi(stem.with_suffix(".hdr"), shape, fields)
