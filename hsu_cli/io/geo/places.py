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
    Layer,
    read_geojson,
    read_vector,
    vector_files,
    vector_format,
)
from hsu_cli.io.text.cells import name_column, parse_records
from hsu_cli.io.text.text import ascii_of, one_line, read_text, unguard_cell
from hsu_cli.io.text.titles import DEGREE_TITLES, MAP_TITLES, PIXEL_TITLES

PIXELS = "pixels"  # In the place of a CRS: the coordinates are columns and rows of the file.
_AXES = ((None, *MAP_TITLES), (LONGITUDE_LATITUDE, *DEGREE_TITLES), (PIXELS, *PIXEL_TITLES))


@dataclass(frozen=True)
class Features:
    """Shapely `geometries` (None where there is none) and their `properties`, by title.

    `crs` is anything that GDAL understands, `PIXELS`, or None if the file does not say. A table
    may state the same places as `pixels` too.
    """

    path: Path
    geometries: Array
    properties: Mapping[str, list[Any]]
    crs: str | None
    files: tuple[Path, ...] = ()
    pixels: Array | None = None

    @property
    def source(self) -> str:
        """What messages call them."""
        return str(self.path)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return name_column(self.attributes, len(self.geometries))

    @property
    def named(self) -> bool:
        """Whether the names are the file's, and not just numbers."""
        own = self.names in self.attributes.values()
        return own or self.names != default_names(len(self.names))

    @cached_property
    def attributes(self) -> dict[str, tuple[str, ...]]:
        """The properties that are words or numbers, as text."""
        return {
            one_line(title): tuple(map(_text, values))
            for title, values in self.properties.items()
            if all(isinstance(value, str | int | float | None) for value in values)
        }


def is_vector(given: str | Path | Mapping[str, Any]) -> bool:
    """Say whether an option gives a vector file, or the text of one."""
    if isinstance(given, Mapping):
        return str(given.get("text")).startswith("{")
    return Path(given).is_file() and vector_format(Path(given)) is not None


def holds_places(path: Path) -> bool:
    """Say whether a file lists places with attributes, rather than spectra."""
    if vector_format(path):
        return True
    with path.open("rb") as file, suppress(HsuError):
        titles = list(
            parse_records("\n".join(ascii_of(file.read(2**14)).split("\n")[:12]), str(path))
        )
        return len(titles) > 2 and has_coordinates(titles)
    return False


def has_coordinates(titles: list[str]) -> bool:
    """Say whether a table with these titles lists places."""
    return bool(_place_columns(titles))


def read_places(given: str | Path | Mapping[str, str], name: str = "samples") -> Features:
    """Return the places in a file, or in the `text` of one."""
    if not isinstance(given, Mapping):
        return read_features(Path(given))
    text, path = given["text"], Path(name)
    if text.startswith("{"):
        return _of_layer(read_geojson(text, path), path)
    return _from_table(text, path)


def pixel_places(pixels: Iterable[tuple[int, int]], source: str) -> Features:
    """Return the places of pixels, each a row and a column."""
    return Features(Path(source), _points([(col, row) for row, col in pixels]), {}, PIXELS)


def read_features(path: Path) -> Features:
    """Read a file by its content."""
    if not path.is_file():
        raise HsuError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if kind := vector_format(path):
        return replace(_of_layer(read_vector(path, kind), path), files=vector_files(path))
    if path.suffix.lower() in (".kml", ".kmz", ".gml", ".zip", ".xlsx"):
        raise HsuError(
            f"{path} is not CSV, GeoJSON, KML, a Shapefile or a GeoPackage. Export it as one."
        )
    text = read_text(path, MAX_TABLE_BYTES, "a table")
    reader = _from_regions if re.match(r"\s*; ENVI Output of ROIs", text) else _from_table
    return replace(reader(text, path), files=(path,))


def _of_layer(layer: Layer, path: Path) -> Features:
    if not len(layer[0]):
        raise HsuError(f"{path} has no features.")
    return Features(path, *layer)


def _points(coordinates: Any) -> Array:
    import shapely

    return np.asarray(shapely.points(np.reshape(coordinates, (-1, 2))))


def _place_columns(titles: list[str]) -> dict[str | None, tuple[str, str]]:
    """Return the titles of each pair of coordinates, by the CRS that they imply."""
    found = {}
    for crs, *forms in _AXES:
        x, y = ([t for t in titles if re.fullmatch(f, t, re.IGNORECASE)] for f in forms)
        if x and y:
            found[crs] = x[0], y[0]
    return found


def _from_table(text: str, path: Path) -> Features:
    columns = parse_records(text, str(path))
    if not (axes := _place_columns(list(columns))):
        raise HsuError(
            f"{path} needs the columns x and y, row and col, or lon and lat; it has "
            f"{', '.join(list(columns)[:8])}."
        )
    points, faults = {}, []
    for crs, titles in axes.items():
        cells = [
            cell for pair in zip(*map(columns.__getitem__, titles), strict=True) for cell in pair
        ]
        if bad := [c for c in cells if c.value is None or not math.isfinite(c.value)]:
            faults += bad
        else:
            points[crs] = _points([cell.value for cell in cells])
    if not points:
        raise HsuError(
            f"{path}, line {faults[0].line}: {faults[0].text[:40]!r} is not a coordinate."
        )
    forms = "|".join(form for _, *pair in _AXES for form in pair)
    properties = {
        title: [_Written(unguard_cell(cell.text), cell.value) for cell in cells]
        for title, cells in columns.items()
        if not re.fullmatch(forms, title, re.IGNORECASE)
    }
    crs = next(iter(points))
    return Features(path, points[crs], properties, crs, pixels=points.get(PIXELS))


def _from_regions(text: str, path: Path) -> Features:
    """Read ENVI's text export of regions of interest, whose columns and rows count from 1."""
    import shapely

    names, sizes = (re.findall(rf"; ROI {key}: *(.*)", text) for key in ("name", "npts"))
    rows = re.findall(r"^\s*\d+\s+(\d+)\s+(\d+)\b", text, re.MULTILINE)
    sizes = [int(size) for size in sizes if size.strip().isdecimal()]
    titled = re.search(r"^;\s*ID\s+X\s+Y\b", text, re.MULTILINE)
    if not (titled and len(names) == len(sizes) and 0 < sum(sizes) == len(rows)):
        raise HsuError(f"{path} does not list ID, X and Y for each ROI. Export a Shapefile.")
    regions = np.split(np.array(rows, float) - 1, np.cumsum(sizes)[:-1])
    geometries = np.array([shapely.MultiPoint(own) for own in regions])
    return Features(path, geometries, {"name": [name.strip() for name in names]}, PIXELS)


class _Written(str):
    """A cell's text, which knows the number that it stands for in its table."""

    number: float | None

    def __new__(cls, text: str, number: float | None = None) -> _Written:
        written = super().__new__(cls, text)
        written.number = number
        return written


def number_of(value: Any) -> float | None:
    """Return a property as a number: NaN if it is missing, and None if it is no number."""
    if isinstance(value, _Written):
        return value.number
    try:
        return math.nan if value is None or value == "" else float(value)
    except (TypeError, ValueError, OverflowError):
        return None


def _text(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    return "" if value is None else one_line(str(int(value) if whole else value))
