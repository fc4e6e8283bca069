"""Writing layers of any name by window, as GeoTIFF or ENVI."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hsu_cli.base.colours import rgb_of
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.spectra import distinct_names, fold_name
from hsu_cli.io.formats.envi import create_envi, envi_list
from hsu_cli.io.geo.georeference import envi_map_fields
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.raw import RawFile
from hsu_cli.io.text.text import read_text, unguard_cell
from hsu_cli.options.settings import MapFormat
from hsu_cli.results.text_files import write_csv

if TYPE_CHECKING:
    from hsu_cli.results.geotiff import GeoTiffWriter

_LAYER_WITH_ATTRIBUTES = "abundances"


class LayerFiles:
    """An image in `folder` for each layer. It is whole once every pixel has been written, once."""

    def __init__(
        self,
        folder: Path,
        shape: tuple[int, int],
        georeference: Georeference | None,
        file_format: MapFormat,
    ) -> None:
        self._folder = folder
        self._shape = shape
        self._georeference = georeference
        self._format = file_format
        self._files: dict[str, RawFile | GeoTiffWriter] = {}

    def write(self, layers: Iterable[Layer], row: int = 0, col: int = 0) -> None:
        """Write windows whose first pixel lies at this row and column."""
        for layer in layers:
            if layer.name not in self._files:
                self._files[layer.name] = self._create(layer)
            self._files[layer.name].write(layer.values, row, col)

    def _create(self, layer: Layer) -> RawFile | GeoTiffWriter:
        stem = self._folder / layer.name
        shape = (len(layer.bands), *self._shape)
        is_integer = bool(layer.classes) or layer.no_data is not None
        dtype = np.dtype(layer.values.dtype if is_integer else np.float32).newbyteorder("<")
        classes = [("no data", "#000000"), *layer.classes] if layer.classes else []
        if self._format == "tiff":
            from hsu_cli.results.geotiff import GeoTiffWriter

            path = stem.with_suffix(".tif")
            return GeoTiffWriter(
                path,
                shape,
                layer.bands,
                self._georeference,
                dtype,
                classes,
                layer.no_data,
                layer.original,
            )
        no_data = "nan" if layer.no_data is None else str(layer.no_data)
        fields = {"band names": envi_list(layer.bands), "data ignore value": no_data}
        if self._georeference:
            fields |= envi_map_fields(self._georeference)
        if classes:
            names, colours = zip(*classes, strict=True)
            levels = [str(level) for colour in colours for level in rgb_of(colour)]
            fields |= {
                "file type": "ENVI Classification",
                "data ignore value": "0",
                "classes": str(len(names)),
                "class names": envi_list(names),
                "class lookup": envi_list(levels),
            }
        return create_envi(stem.with_suffix(".hdr"), shape, fields, dtype)


def layer_writer(
    folder: Path,
    shape: tuple[int, int],
    georeference: Georeference | None,
    file_format: MapFormat,
    row_names: Sequence[str],
    attributes: Mapping[str, Sequence[str]],
) -> LayerFiles | LayerTables:
    """Return a writer of images, or of tables if the input was a table of named spectra."""
    if row_names:
        return LayerTables(folder, row_names, attributes)
    return LayerFiles(folder, shape, georeference, file_format)


class LayerTables:
    """A CSV table in `folder` for each layer, with a named row for each spectrum.

    The abundances are followed by the input's other columns, so that the materials keep their
    positions whatever those are.
    """

    def __init__(
        self, folder: Path, row_names: Sequence[str], attributes: Mapping[str, Sequence[str]]
    ) -> None:
        self._folder = folder
        self._row_names = row_names
        self._attributes = attributes

    def write(self, layers: Iterable[Layer], row: int = 0, col: int = 0) -> None:
        """Append windows that start at this row. They must come in order."""
        for layer in layers:
            attributes = self._attributes if layer.name == _LAYER_WITH_ATTRIBUTES else {}
            class_names = ["", *(name for name, _ in layer.classes)]
            lines: list[Sequence[str | float]] = []
            if row == 0:
                lines.append(_titles(["name", *layer.bands], attributes))
            for index, values in enumerate(layer.values[..., 0].T, start=row):
                cells: list[str | float] = [self._row_names[index]]
                if layer.classes:
                    cells.append(class_names[values[0]])
                else:  # By way of str, a float32 keeps its shortest decimal form.
                    cells += [float(str(value)) for value in values]
                cells += [_attribute_cell(texts[index]) for texts in attributes.values()]
                lines.append(cells)
            write_csv(self._folder / f"{layer.name}.csv", lines, append=True)


def _titles(layer_titles: list[str], attribute_titles: Iterable[str]) -> list[str]:
    """Return a table's titles. An attribute with a material's name is marked as the input's."""
    taken = set(map(fold_name, layer_titles))
    marked = [
        f"{title} (input)" if fold_name(title) in taken else title for title in attribute_titles
    ]
    return [*layer_titles, *distinct_names([*layer_titles, *marked])[len(layer_titles) :]]


def _attribute_cell(text: str) -> str | float:
    """Return a negative number as a number, since as text it would be guarded as a formula."""
    if re.fullmatch(r"-[0-9]{1,15}", text):
        return int(text)
    return float(text) if re.fullmatch(r"-[0-9]*\.?[0-9]+([eE][+-]?[0-9]{1,2})?", text) else text


def row_attributes(record: Mapping[str, Any]) -> dict[str, list[str]]:
    """Return the other columns of the table of spectra that a run unmixed, by title."""
    match record.get("input"):
        case {"names": [*names], "attributes": {**columns}}:
            return {
                str(title): list(map(str, texts))
                for title, texts in columns.items()
                if isinstance(texts, list | tuple) and len(texts) == len(names)
            }
    return {}


def read_layer_table(
    path: Path, names: Sequence[str], attributes: Mapping[str, Sequence[str]]
) -> Raster:
    """Read a layer back, as one column of an image, without the `attributes` that follow it."""
    attribute_count = len(attributes) if path.stem == _LAYER_WITH_ATTRIBUTES else 0
    with suppress(ValueError, csv.Error):
        _, *rows = csv.reader(read_text(path, MAX_TABLE_BYTES, "a table").splitlines())
        cells = [row[1 : len(row) - attribute_count] for row in rows]
        values = np.array([[cell or "nan" for cell in row] for row in cells], np.float32)
        if [unguard_cell("".join(row[:1])) for row in rows] == list(names):
            return replace(array_raster(values.T[:, :, None], str(path)), files=(path,))
    raise HsuError(f"{path} is no longer as hsu wrote it. Restore it, or make the result again.")
