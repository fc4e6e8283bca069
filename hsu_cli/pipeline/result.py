"""A result in memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import material_colours
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import DOMINANT, Layer
from hsu_cli.base.spectra import Spectra, abridge_names, distinct_names
from hsu_cli.io.python.xarray import as_dataset, bands_first, is_data_array
from hsu_cli.io.raster import Metadata, array_raster
from hsu_cli.methods.model import Model
from hsu_cli.options.settings import MapFormat
from hsu_cli.results.layers import layer_writer, row_attributes
from hsu_cli.results.model_file import MODEL_NAME, write_model
from hsu_cli.results.spot_table import write_spots
from hsu_cli.results.stored import StoredResult, row_names, write_spectra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """An unmixed scene, or a reference.

    For a table of spectra, the maps have one axis of pixels in place of rows and columns.

    Attributes:
        spectra: The materials' spectra, with their names and bands.
        abundances: The fractions (rows, cols, materials), NaN where there was no data.
        residual: Each pixel's RMS residual (rows, cols), NaN where there was no data.
        record: The content of `run.json`.
        others: Any further layers, such as the brightness. `layers` has all the maps by name.
        model: The fitted model, which `edit` and `apply` start from.
        folder: The folder that the result was read from.
        cube: The cube that was unmixed, if no file holds it.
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
        size = " x ".join(map(str, self.abundances.shape[:-1]))
        return f"<Result: {size} pixels of {abridge_names(self.names)}>"

    @classmethod
    def of_layers(
        cls,
        spectra: Spectra,
        layers: Iterable[Layer],
        georeference: Georeference | None,
        record: Mapping[str, Any],
    ) -> Result:
        """Build a result from layers as they are written. This is the inverse of `images`."""
        if isinstance(source := record.get("input"), Mapping) and source.get("spatial") is False:
            layers = (replace(layer, values=layer.values[..., 0]) for layer in layers)
        by_name = {layer.name: layer for layer in layers if layer.name != DOMINANT}
        abundances = np.moveaxis(by_name.pop("abundances").values, 0, -1)
        residual = by_name.pop("residual").values[0] if "residual" in by_name else None
        return cls(spectra, abundances, residual, georeference, record, tuple(by_name.values()))

    @classmethod
    def of_stored(cls, stored: StoredResult) -> Result:
        """Read the maps of a result or a reference."""
        layers = stored.read_layers()
        assert stored.maps
        result = cls.of_layers(
            stored.spectra, layers, stored.maps.metadata.georeference, stored.record
        )
        return replace(result, folder=stored.folder.resolve() if stored.folder else None)

    @property
    def stored(self) -> StoredResult:
        """A view of the result that is read by window, as a result folder is."""
        metadata = Metadata(georeference=self.georeference)
        rasters = {
            layer.name: replace(array_raster(layer.values, "the result"), metadata=metadata)
            for layer in self.images
            if not layer.classes
        }
        return StoredResult(
            self.spectra,
            rasters.pop("abundances"),
            rasters,
            self.record,
            folder=self.folder,
            model=self.model,
            cube=self.cube,
        )

    @property
    def images(self) -> list[Layer]:
        """Every layer with its bands' names, as it is written."""
        return [replace(layer, values=np.atleast_3d(layer.values)) for layer in self._layers]

    @property
    def _layers(self) -> list[Layer]:
        layers = [Layer("abundances", self.names, self.maps)]
        if self.residual is not None:
            layers.append(Layer("residual", ("rms_residual",), self.residual[None]))
        layers += self.others
        if self.residual is not None:
            layers.append(Layer.dominant(self.maps, self.names, self._colours))
        return layers

    @property
    def _colours(self) -> tuple[str, ...]:
        return material_colours(self.spectra, self.record.get("materials"))

    @property
    def layers(self) -> dict[str, Array]:
        """Every map by its name: (rows, cols, materials), or (rows, cols) if it has one band."""
        return {
            layer.name: layer.values[0]
            if layer.classes or (len(layer.bands) == 1 and layer.bands != self.names)
            else np.moveaxis(layer.values, 0, -1)
            for layer in self._layers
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
    def row_names(self) -> list[str]:
        """The names of the spectra that were unmixed, if they came from a table or a folder."""
        return row_names(self.record)

    @property
    def maps(self) -> Array:
        """The abundances as (materials, rows, cols)."""
        return np.moveaxis(self.abundances, -1, 0)

    def to_xarray(self) -> Any:
        """Return an `xarray.Dataset` of every layer and the endmembers, with their coordinates."""
        like = None
        top, bottom, left, right = self.stored.window or (0, 0, 0, 0)
        if is_data_array(self.cube):
            options = self.record["request"]["options"]
            like = bands_first(self.cube, options["band_axis"], options.get("date"))
        window = slice(top, bottom), slice(left, right)
        return as_dataset(
            self._layers, self.spectra, self.georeference, like, window, self.row_names
        )

    def plot(self) -> Figure:
        """Draw the abundances and the endmembers on a new figure of pyplot's, and return it."""
        from matplotlib import pyplot

        from hsu_cli.report.figures import draw_result

        return draw_result(pyplot.figure, self.spectra, self.maps, self._colours)


def write_arrays(folder: Path, result: Result, file_format: MapFormat) -> None:
    """Write a result's layers, spectra, model and spots. Its record comes after all else."""
    images = result.images
    shape = images[0].values.shape[1:]
    attributes = row_attributes(result.record)
    writer = layer_writer(
        folder, shape, result.georeference, file_format, result.row_names, attributes
    )
    writer.write(images)
    write_endmembers(folder, result.spectra, result.model, result.record)
    write_spots(folder, result.record)


def write_endmembers(
    folder: Path, spectra: Spectra, model: Model | None, record: Mapping[str, Any]
) -> None:
    """Write `endmembers.csv`, the model that it sums up, and any rival that the record holds."""
    write_spectra(folder / "endmembers.csv", spectra)
    if model:
        write_model(folder / MODEL_NAME, model)
        if rival := record.get("details", {}).get("rival"):
            # The rival is one of the fit, so it has a spectrum for each part of a merged material.
            names = distinct_names(spectra.names[group] for group in model.materials.groups)
            values = np.transpose(rival["spectra"])
            write_spectra(folder / "rival.csv", replace(spectra, values=values, names=names))
