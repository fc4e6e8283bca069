"""Points and polygons with attributes, from a table or a vector file."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.spectra import default_names
from hsu_cli.io.geo.vectors import (
    LONGITUDE_LATITUDE,
    VectorLayer,
    parse_geojson,
    read_vector,
    vector_files,
    vector_format,
)
from hsu_cli.io.text.cells import names_from_attributes, parse_records
from hsu_cli.io.text.numbers import parse_number
from hsu_cli.io.text.text import ascii_text, one_line, read_text, unguard_cell
from hsu_cli.io.text.titles import DEGREE_TITLES, MAP_TITLES, PIXEL_TITLES

PIXELS = "pixels"  # In the place of a CRS: the coordinates are columns and rows of the file.
# The titles of x and y by the CRS that they imply, in the order of preference.
_TITLES_BY_CRS = {None: MAP_TITLES, LONGITUDE_LATITUDE: DEGREE_TITLES, PIXELS: PIXEL_TITLES}
_HEAD_BYTES = 2**14  # A table's titles are sought in this much of its start,
_HEAD_LINES = 12  # and in this many lines.


@dataclass(frozen=True)
class Places:
    """Places, and what their file says of each.

    Attributes:
        geometries: Shapely's, with None where a place has none.
        properties: The places' values, of any type, by title.
        crs: Anything that GDAL understands, `PIXELS`, or None if the file does not say.
        files: The files that were read.
        pixel_geometries: The same places by column and row, if a table gives those.
        id_title: The title of identifiers, which name the places only if no other column can.
        layer_names: The layers that the places come from, if their file has several.
    """

    path: Path
    geometries: Array
    properties: Mapping[str, list[Any]]
    crs: str | None
    files: tuple[Path, ...] = ()
    pixel_geometries: Array | None = None
    id_title: str | None = None
    layer_names: tuple[str, ...] = ()

    @property
    def source(self) -> str:
        """What messages call the places."""
        return str(self.path)

    @cached_property
    def names(self) -> tuple[str, ...]:
        count = len(self.geometries)
        columns = {
            title: texts for title, texts in self.attributes.items() if title != self.id_title
        }
        names = names_from_attributes(columns, count)
        is_named = names != default_names(count) or names in columns.values()
        return names if is_named else names_from_attributes(self.attributes, count)

    @property
    def has_names(self) -> bool:
        """Whether the names are the file's, and not just numbers."""
        is_a_column = self.names in self.attributes.values()
        return is_a_column or self.names != default_names(len(self.names))

    @cached_property
    def attributes(self) -> dict[str, tuple[str, ...]]:
        """The properties that are words or numbers, as text."""
        return {
            one_line(title): tuple(map(_as_text, values))
            for title, values in self.properties.items()
            if all(isinstance(value, str | int | float | None) for value in values)
        }

    def require_one_layer(self) -> None:
        """Refuse several layers, where their places would be merged with no regard to `layer`."""
        if self.layer_names:
            raise HsuError(
                f"{self.path} has {len(self.layer_names)} layers of features "
                f"({', '.join(self.layer_names):.200}). Export the one to use.",
                code="several-layers",
            )


def gives_vector_data(given: str | Path | Mapping[str, Any]) -> bool:
    """Say whether an option gives a vector file, or the text of one."""
    if isinstance(given, Mapping):
        return str(given.get("text")).startswith("{")
    return Path(given).is_file() and vector_format(Path(given)) is not None


def holds_places(path: Path) -> bool:
    """Say whether a file lists places with attributes, rather than spectra."""
    if vector_format(path):
        return True
    with path.open("rb") as file:
        lines = ascii_text(file.read(_HEAD_BYTES)).split("\n")[:_HEAD_LINES]
    with suppress(HsuError):
        titles = list(parse_records("\n".join(lines), str(path)))
        return len(titles) > 2 and has_coordinates(titles)
    return False


def has_coordinates(titles: list[str]) -> bool:
    """Say whether a table with these titles lists places."""
    return bool(_coordinate_titles(titles))


def read_places(given: str | Path | Mapping[str, str], name: str = "samples") -> Places:
    """Return the places in a file, or in the `text` of one, which messages then call `name`."""
    if not isinstance(given, Mapping):
        return read_places_file(Path(given))
    text = given["text"]
    path = Path(name)
    if text.startswith("{"):
        return _from_layer(parse_geojson(text, path), path)
    return _from_table(text, path)


def pixel_places(pixels: Iterable[tuple[int, int]], source: str) -> Places:
    """Return the places of pixels, each a row and a column."""
    return Places(Path(source), _points([(col, row) for row, col in pixels]), {}, PIXELS)


def read_places_file(path: Path) -> Places:
    """Read a file of places, whose format is known by its content."""
    if not path.is_file():
        raise HsuError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if file_format := vector_format(path):
        return replace(_from_layer(read_vector(path, file_format), path), files=vector_files(path))
    if path.suffix.lower() in (".kml", ".kmz", ".gml", ".zip", ".xlsx"):
        raise HsuError(
            f"{path} is not CSV, GeoJSON, KML, a Shapefile or a GeoPackage. Export it as one."
        )
    text = read_text(path, MAX_TABLE_BYTES, "a table")
    parse = _from_envi_regions if re.match(r"\s*; ENVI Output of ROIs", text) else _from_table
    return replace(parse(text, path), files=(path,))


def _from_layer(layer: VectorLayer, path: Path) -> Places:
    if not len(layer.geometries):
        raise HsuError(f"{path} has no features.")
    return Places(
        path,
        layer.geometries,
        layer.properties,
        layer.crs,
        id_title=layer.id_title,
        layer_names=layer.layer_names,
    )


def _points(coordinates: Any) -> Array:
    import shapely

    return np.asarray(shapely.points(np.reshape(coordinates, (-1, 2))))


def _coordinate_titles(titles: list[str]) -> dict[str | None, tuple[str, str]]:
    """Return the titles of each pair of coordinates, by the CRS that they imply."""

    def find(pattern: str) -> str | None:
        return next((title for title in titles if re.fullmatch(pattern, title, re.I)), None)

    pairs = {}
    for crs, (x_pattern, y_pattern) in _TITLES_BY_CRS.items():
        if (x_title := find(x_pattern)) and (y_title := find(y_pattern)):
            pairs[crs] = x_title, y_title
    return pairs


def _from_table(text: str, path: Path) -> Places:
    """Read points by the first pair of coordinates that has a number in every cell."""
    columns = parse_records(text, str(path))
    if not (pairs := _coordinate_titles(list(columns))):
        raise HsuError(
            f"{path} needs the columns x and y, row and col, or lon and lat; it has "
            f"{', '.join(list(columns)[:8])}."
        )
    points_by_crs = {}
    bad_cells = []
    for crs, (x_title, y_title) in pairs.items():
        cells = [cell for xy in zip(columns[x_title], columns[y_title], strict=True) for cell in xy]
        if bad := [cell for cell in cells if cell.value is None or not math.isfinite(cell.value)]:
            bad_cells += bad
        else:
            points_by_crs[crs] = _points([cell.value for cell in cells])
    if not points_by_crs:
        cell = bad_cells[0]
        raise HsuError(f"{path}, line {cell.line}: {cell.text[:40]!r} is not a coordinate.")
    any_coordinate = "|".join(pattern for pair in _TITLES_BY_CRS.values() for pattern in pair)
    properties = {
        title: [_CellText(unguard_cell(cell.text), cell.value) for cell in cells]
        for title, cells in columns.items()
        if not re.fullmatch(any_coordinate, title, re.IGNORECASE)
    }
    crs, points = next(iter(points_by_crs.items()))
    return Places(path, points, properties, crs, pixel_geometries=points_by_crs.get(PIXELS))


def _from_envi_regions(text: str, path: Path) -> Places:
    """Read ENVI's text export of regions of interest, whose columns and rows count from 1."""
    import shapely

    names = [name.strip() for name in re.findall(r"; ROI name: *(.*)", text)]
    sizes = [
        int(size) for size in re.findall(r"; ROI npts: *(.*)", text) if size.strip().isdecimal()
    ]
    pixels = re.findall(r"^\s*\d+\s+(\d+)\s+(\d+)\b", text, re.MULTILINE)
    has_titles = re.search(r"^;\s*ID\s+X\s+Y\b", text, re.MULTILINE)
    if not (has_titles and len(names) == len(sizes) and 0 < sum(sizes) == len(pixels)):
        raise HsuError(f"{path} does not list ID, X and Y for each ROI. Export a Shapefile.")
    regions = np.split(np.array(pixels, float) - 1, np.cumsum(sizes)[:-1])
    geometries = np.array([shapely.MultiPoint(region) for region in regions])
    return Places(path, geometries, {"name": names}, PIXELS)


class _CellText(str):
    """A cell's text, with the number that it stands for under its table's decimal mark."""

    number: float | None

    def __new__(cls, text: str, number: float | None = None) -> _CellText:
        cell = super().__new__(cls, text)
        cell.number = number
        return cell


def property_number(value: Any) -> float | None:
    """Return a property as a number: NaN if it is missing, and None if it is not a number."""
    if isinstance(value, _CellText):
        return value.number
    if isinstance(value, str):
        return parse_number(value.strip(), {"."}, "") if "," not in value else None
    try:
        return math.nan if value is None else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _as_text(value: Any) -> str:
    if value is None:
        return ""
    is_whole = isinstance(value, float) and value.is_integer()
    return one_line(str(int(value) if is_whole else value))
