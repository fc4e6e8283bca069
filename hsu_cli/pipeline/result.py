"""A result in memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.spectra import (
    Spectra,
    abridged,
)
from hsu_cli.io.rasters.raster import Metadata, array_raster
from hsu_cli.io.results.layers import LayerFiles
from hsu_cli.io.results.model_file import MODEL_NAME, write_model
from hsu_cli.io.results.stored import StoredResult, write_spectra
from hsu_cli.methods.model import Model
from hsu_cli.options.settings import MapFormat


@dataclass(frozen=True)
class Result:
    """An unmixed scene, or a reference.

    `abundances` is (rows, cols, materials) and `residual` (rows, cols), both NaN where there was
    no data. `layers` has these and the `others`. `record` is the content of `run.json`.
    For `edit` and `apply`, it has its `model`, the `folder` that it was read from, and its `cube`
    if no file holds that.
    """

    spectra: Spectra
    abundances: Array
    residual: Array | None = None
    georeference: Georeference | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    others: tuple[Layer, ...] = ()
    model: Model | None = None
    folder: Path | None = None
    cube: Any = None

    def __repr__(self) -> str:
        rows, cols, _ = self.abundances.shape
        return f"<Result: {rows} x {cols} pixels of {abridged(self.names)}>"

    @classmethod
    def of_layers(
        cls,
        spectra: Spectra,
        layers: Iterable[Layer],
        georeference: Georeference | None,
        record: Mapping[str, Any],
    ) -> Result:
        """Undo `images`."""
        named = {layer.name: layer for layer in layers}
        abundances = np.moveaxis(named.pop("abundances").values, 0, -1)
        residual = named.pop("residual").values[0] if "residual" in named else None
        return cls(spectra, abundances, residual, georeference, record, tuple(named.values()))

    @classmethod
    def of_stored(cls, stored: StoredResult) -> Result:
        """Read the maps of a result or a reference."""
        layers = stored.read_layers()
        assert stored.maps
        result = cls.of_layers(
            stored.spectra, layers, stored.maps.metadata.georeference, stored.record
        )
        return replace(result, folder=stored.folder and stored.folder.resolve())

    @property
    def stored(self) -> StoredResult:
        """The result as one that is read by window."""
        metadata = Metadata(georeference=self.georeference)
        rasters = {
            layer.name: replace(array_raster(layer.values, "the result"), metadata=metadata)
            for layer in self.images
        }
        return StoredResult(self.spectra, rasters.pop("abundances"), rasters, self.record)

    @property
    def images(self) -> list[Layer]:
        """Every layer with its bands' names, as it is written."""
        own = {"abundances": self.maps, "residual": self.residual}
        layers = [Layer.of(name, v, self.names) for name, v in own.items() if v is not None]
        return [*layers, *self.others]

    @property
    def layers(self) -> dict[str, Array]:
        """Every map by its name: (rows, cols, materials), or (rows, cols) if it has one band."""
        return {
            layer.name: layer.values[0]
            if len(layer.bands) == 1 and layer.bands != self.names
            else np.moveaxis(layer.values, 0, -1)
            for layer in self.images
        }

    @property
    def endmembers(self) -> Array:
        """The materials' spectra, (bands, materials)."""
        return self.spectra.values

    @property
    def names(self) -> tuple[str, ...]:
        """The materials' names."""
        return self.spectra.names

    @property
    def maps(self) -> Array:
        """The abundances as (materials, rows, cols)."""
        return np.moveaxis(self.abundances, -1, 0)


def write_arrays(folder: Path, result: Result, file_format: MapFormat) -> None:
    """Write a result's layers, spectra and model. Its record comes after whatever else goes in."""
    images = result.images
    LayerFiles(folder, images[0].values.shape[1:], result.georeference, file_format).write(images)
    write_endmembers(folder, result.spectra, result.model)


def write_endmembers(folder: Path, spectra: Spectra, model: Model | None) -> None:
    """Write `endmembers.csv`, and the model that it sums up."""
    write_spectra(folder / "endmembers.csv", spectra)
    if model:
        write_model(folder / MODEL_NAME, model)
