"""Points and polygons with attributes, from CSV, GeoJSON or a GeoPackage."""

from __future__ import annotations

import json
import math
import re
import sqlite3
import struct
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from io import BytesIO
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.spectra import default_names
from hsu_cli.io.cells import parse_records
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.spectra.rows import name_column
from hsu_cli.io.text import decode, one_line, read_text, unguard_cell

LONGITUDE_LATITUDE = "OGC:CRS84"
PIXELS = "pixels"  # In the place of a CRS: the coordinates are columns and rows of the file.
SQLITE = b"SQLite format 3\0"
_AXES = (
    (PIXELS, r"col|column", r"row"),
    (None, r"x|easting|point_x|x_?coord", r"y|northing|point_y|y_?coord"),
    (LONGITUDE_LATITUDE, r"lon|long|longitude", r"lat|latitude"),
)
_SHAPES = ("Point", "LineString", "Polygon", "MultiPoint", "MultiLineString", "MultiPolygon")


@dataclass(frozen=True)
class Features:
    """GeoJSON `geometries` (None where there is none) and their `properties`, by title.

    `crs` is anything that GDAL understands, `PIXELS`, or None if the file does not say.
    """

    path: Path
    geometries: list[dict[str, Any] | None]
    properties: Mapping[str, list[Any]]
    crs: str | None
    files: tuple[Path, ...] = ()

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


def is_vector(path: Path) -> bool:
    """Say whether a file is a GeoPackage or GeoJSON."""
    with path.open("rb") as file:
        start = file.read(256)
    return start.startswith(SQLITE) or bool(re.match(r'\s*\{\s*"[\w ]+"', decode(start)))


def holds_places(path: Path) -> bool:
    """Say whether a file lists places with attributes, rather than spectra."""
    if is_vector(path):
        return True
    with path.open("rb") as file, suppress(HsuError):
        titles = list(
            parse_records("\n".join(decode(file.read(2**14)).split("\n")[:12]), str(path))
        )
        return len(titles) > 2 and has_coordinates(titles)
    return False


def has_coordinates(titles: list[str]) -> bool:
    """Say whether a table with these titles lists places."""
    return _place_columns(titles) is not None


def read_places(given: str | Path | Mapping[str, str], name: str = "samples") -> Features:
    """Return the places in a file, or in the `text` of one."""
    if not isinstance(given, Mapping):
        return read_features(Path(given))
    text, path = given["text"], Path(name)
    with reporting_damage(path, "GeoJSON"):
        return _some(_from_geojson(text, path)) if text.startswith("{") else _from_table(text, path)


def pixel_places(pixels: Iterable[tuple[int, int]], source: str) -> Features:
    """Return the places of pixels, each a row and a column."""
    points: list[Any] = [{"type": "Point", "coordinates": [col, row]} for row, col in pixels]
    return Features(Path(source), points, {}, PIXELS)


def read_features(path: Path) -> Features:
    """Read a file by its content."""
    if not path.is_file():
        raise HsuError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if path.suffix.lower() in (".shp", ".kml", ".kmz", ".xlsx"):
        raise HsuError(f"{path} is not CSV, GeoJSON or a GeoPackage. Export it as one of these.")
    if not is_vector(path):
        return replace(
            _from_table(read_text(path, MAX_TABLE_BYTES, "a table"), path), files=(path,)
        )
    with path.open("rb") as file:
        packaged = file.read(len(SQLITE)) == SQLITE
    with reporting_damage(path, "GeoPackage" if packaged else "GeoJSON"):
        if packaged:
            features = _from_geopackage(path)
        else:
            features = _from_geojson(read_text(path, MAX_TABLE_BYTES, "GeoJSON"), path)
    return replace(_some(features), files=(path,))


def _some(features: Features) -> Features:
    if not features.geometries:
        raise HsuError(f"{features.path} has no features.")
    return features


def _place_columns(titles: list[str]) -> tuple[str | None, str, str] | None:
    """Return the CRS that a table's titles imply, and the titles of its two coordinates."""
    for crs, *forms in _AXES:
        x, y = ([t for t in titles if re.fullmatch(f, t, re.IGNORECASE)] for f in forms)
        if x and y:
            return crs, x[0], y[0]
    return None


def _from_table(text: str, path: Path) -> Features:
    columns = parse_records(text, str(path))
    if not (axes := _place_columns(list(columns))):
        raise HsuError(
            f"{path} needs the columns x and y, row and col, or lon and lat; it has "
            f"{', '.join(list(columns)[:8])}."
        )
    geometries: list[dict[str, Any] | None] = []
    for pair in zip(*(columns[title] for title in axes[1:]), strict=True):
        if bad := next((c for c in pair if c.value is None or not math.isfinite(c.value)), None):
            raise HsuError(f"{path}, line {bad.line}: {bad.text[:40]!r} is not a coordinate.")
        geometries.append({"type": "Point", "coordinates": [cell.value for cell in pair]})
    forms = "|".join(form for _, *pair in _AXES for form in pair)
    properties = {
        title: [_Written(unguard_cell(cell.text), cell.value) for cell in cells]
        for title, cells in columns.items()
        if not re.fullmatch(forms, title, re.IGNORECASE)
    }
    return Features(path, geometries, properties, axes[0])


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


def _from_geojson(text: str, path: Path) -> Features:
    content = json.loads(text)
    if content.get("type") not in ("Feature", "FeatureCollection"):
        raise HsuError(f"{path} is JSON, but no GeoJSON feature or collection of them.")
    features = content.get("features", [content])
    rows = [dict(feature.get("properties") or {}) for feature in features]
    titles = dict.fromkeys(title for row in rows for title in row)
    crs = str(content["crs"]["properties"]["name"]) if content.get("crs") else LONGITUDE_LATITUDE
    geometries = [dict(each["geometry"]) if each.get("geometry") else None for each in features]
    return Features(path, geometries, {t: [row.get(t) for row in rows] for t in titles}, crs)


def _from_geopackage(path: Path) -> Features:
    # An edit that QGIS has not yet merged lies in the -wal file. Without one, nothing is locked.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as database:
        tables = database.execute(
            "SELECT table_name, data_type FROM gpkg_contents JOIN sqlite_master"
            " ON name = table_name AND type = 'table' WHERE table_name != 'layer_styles'"
        ).fetchall()
        layers = [name for name, kind in tables if kind == "features"]
        layers = layers or [name for name, kind in tables if kind == "attributes"]
        if len(layers) != 1:
            listed = f" ({', '.join(layers)}). Export the one to use" * bool(layers)
            raise HsuError(f"{path} is a GeoPackage with {len(layers)} layers of features{listed}.")
        column, crs = _geometry_column(database, layers[0])
        cursor = database.execute('SELECT * FROM "{}"'.format(layers[0].replace('"', '""')))
        rows = cursor.fetchall()
        properties = {own[0]: [row[i] for row in rows] for i, own in enumerate(cursor.description)}
    blobs = properties.pop(column, [None] * len(rows))
    return Features(path, [_packaged(blob) if blob else None for blob in blobs], properties, crs)


def _geometry_column(database: sqlite3.Connection, layer: str) -> tuple[str | None, str | None]:
    if not database.execute("PRAGMA table_info(gpkg_geometry_columns)").fetchall():
        return None, None
    column, body, code, wkt = (
        database.execute(
            "SELECT column_name, organization, organization_coordsys_id, definition"
            " FROM gpkg_geometry_columns LEFT JOIN gpkg_spatial_ref_sys USING (srs_id)"
            " WHERE table_name = ?",
            [layer],
        ).fetchone()
        or [None] * 4
    )
    if str(body).upper() == "EPSG":
        return column, f"EPSG:{code}"
    return column, wkt if "[" in str(wkt) and "Undefined" not in wkt else None


def _packaged(blob: bytes) -> dict[str, Any] | None:
    """Read a GeoPackage's geometry: a header with an envelope of some size, then WKB."""
    if blob[3] & 0x10:
        return None
    envelope = (0, 32, 48, 48, 64)[blob[3] >> 1 & 7]
    return _well_known(BytesIO(blob[8 + envelope :]))


def _well_known(stream: BytesIO) -> dict[str, Any]:
    order = "<" if stream.read(1)[0] else ">"

    def read(form: str) -> tuple[Any, ...]:
        return struct.unpack(order + form, stream.read(struct.calcsize(order + form)))

    extra, kind = divmod(read("I")[0], 1000)  # Z, M or both follow x and y.
    if not 1 <= kind <= len(_SHAPES):
        return {"type": "a curve or a collection"}
    form = "d" * (2, 3, 3, 4)[extra]

    def each() -> Iterator[int]:
        return iter(range(read("I")[0]))

    def line() -> list[tuple[float, ...]]:
        return [read(form)[:2] for _ in each()]

    if kind > 3:
        coordinates: Any = [_well_known(stream)["coordinates"] for _ in each()]
    else:
        coordinates = (
            read(form)[:2] if kind == 1 else line() if kind == 2 else [line() for _ in each()]
        )
    return {"type": _SHAPES[kind - 1], "coordinates": coordinates}
