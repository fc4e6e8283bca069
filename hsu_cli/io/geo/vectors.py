"""Vector files, read by pyogrio. GDAL is handed only formats that hold their own data."""

from __future__ import annotations

import json
import re
import warnings
import zipfile
from functools import partial
from io import BytesIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.text.text import ascii_text, read_text

LONGITUDE_LATITUDE = "OGC:CRS84"
_SIGNATURE_BYTES = 1024  # Enough for the declarations before the root of an XML file.
_SIGNATURES = {
    "GeoPackage": r"SQLite format 3",
    "GeoJSON": r'\s*\{\s*"[\w ]+"',
    "FlatGeobuf": r"fgb\x03",
    "KML": r"\s*(<[?!][^>]*>\s*)*<kml\b",
    "GPX": r"\s*(<[?!][^>]*>\s*)*<gpx\b",
}
_GEOMETRY_TYPES = (
    "Point",
    "MultiPoint",
    "LineString",
    "MultiLineString",
    "Polygon",
    "MultiPolygon",
    "GeometryCollection",
)
_REQUIRED_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf")
_SHAPEFILE_PARTS = (*_REQUIRED_SHAPEFILE_PARTS, ".prj", ".cpg")
_OUTLINE_PARTS = 256  # So many straight parts follow an outline that another CRS bends.
_KML_FORMATS = ("KML", "KMZ")
_KML_STYLE_FIELDS = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}


class VectorLayer(NamedTuple):
    """Shapely geometries, their properties by title, and their CRS if the file names one.

    Attributes:
        id_title: The title of the features' identifiers, if those were not among the properties.
        layer_names: The layers of a GeoPackage that were joined, if it has several.
    """

    geometries: Array
    properties: dict[str, list[Any]]
    crs: str | None
    id_title: str | None = None
    layer_names: tuple[str, ...] = ()


def vector_format(path: Path) -> str | None:
    """Name the format of a vector file. A Shapefile may come as any of its parts, or zipped."""
    with path.open("rb") as file:
        start = file.read(_SIGNATURE_BYTES)
    if _is_shapefile_part(path):
        return "Shapefile"
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with reporting_damage(path, "archive"), zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
        if ".shp" in suffixes:
            return "Shapefile"
        return "KMZ" if ".kml" in suffixes else None
    text = ascii_text(start)
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, text)), None)


def _is_shapefile_part(path: Path) -> bool:
    return path.suffix.lower() in _SHAPEFILE_PARTS


def vector_files(path: Path) -> tuple[Path, ...]:
    """Return a file, and with a Shapefile its other parts."""
    neighbours = sorted(path.parent.iterdir()) if _is_shapefile_part(path) else []
    parts = [file for file in neighbours if file.stem == path.stem and _is_shapefile_part(file)]
    return tuple(parts) or (path,)


def read_vector(path: Path, file_format: str) -> VectorLayer:
    """Read a file's features. Those of several layers or folders get a column that names theirs."""
    if file_format == "GeoJSON":
        return parse_geojson(read_text(path, MAX_TABLE_BYTES, file_format), path)
    with reporting_damage(path, file_format):
        source: bytes | Path
        if file_format == "Shapefile":
            source = _zip_shapefile(path)
        elif file_format == "KMZ":
            source = _read_kmz_document(path)
        elif Path(f"{path}-wal").exists():  # It holds edits that QGIS has not yet merged.
            source = path.absolute()
        else:
            source = path.read_bytes()
        return _read_with_gdal(source, path, file_format)


def parse_geojson(text: str, path: Path) -> VectorLayer:
    """Parse GeoJSON. GDAL is not shown any member `crs`, since it may name an address to fetch."""
    with reporting_damage(path, "GeoJSON"):
        content = json.loads(text)
        if content.get("type") in _GEOMETRY_TYPES:
            content = {"type": "Feature", "geometry": content, "crs": content.get("crs")}
        if content.get("type") not in ("Feature", "FeatureCollection"):
            raise HsuError(f"{path} is JSON, but not a GeoJSON geometry, feature or collection.")
        crs = str(content["crs"]["properties"]["name"]) if content.get("crs") else None
        features = content.get("features", [content])
        has_id_property = any("id" in (feature.get("properties") or {}) for feature in features)
        id_title = None if has_id_property else "id"
        features = [_plain_feature(feature, id_title) for feature in features]
        collection = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        layer = _read_with_gdal(collection, path, "GeoJSON")
        return layer._replace(crs=crs or LONGITUDE_LATITUDE, id_title=id_title)


def _plain_feature(feature: dict[str, Any], id_title: str | None) -> dict[str, Any]:
    """Return a feature with no `crs`, and with its identifier as the property `id_title`."""
    if geometry := feature.get("geometry"):
        geometry = {**geometry, "crs": None}
    properties = feature.get("properties") or {}
    if id_title and feature.get("id") is not None:
        properties = {**properties, id_title: str(feature["id"])}
    return {"type": "Feature", "properties": properties, "geometry": geometry}


def _read_kmz_document(path: Path) -> bytes:
    document = _read_parts(path, (".kml",))[".kml"]
    if not re.match(_SIGNATURES["KML"], ascii_text(document[:_SIGNATURE_BYTES])):
        raise ValueError("its document is not KML")
    return document


def _zip_shapefile(path: Path) -> bytes:
    """Return a ZIP archive of a Shapefile's parts alone, under names that GDAL cannot misread."""
    parts = _read_parts(path, _SHAPEFILE_PARTS)
    if missing := [suffix for suffix in _REQUIRED_SHAPEFILE_PARTS if suffix not in parts]:
        raise HsuError(f"The Shapefile {path} lacks its {missing[0]} file. Copy all of its parts.")
    with zipfile.ZipFile(zipped := BytesIO(), "w") as archive:
        for suffix, content in parts.items():
            archive.writestr(f"layer{suffix}", content)
    return zipped.getvalue()


def _read_parts(path: Path, suffixes: tuple[str, ...]) -> dict[str, bytes]:
    """Return, by suffix, an archive's members with these `suffixes`, or a Shapefile's parts."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            members = [
                member
                for member in archive.infolist()
                if member.filename.lower().endswith(suffixes)
                and not Path(member.filename).name.startswith(".")
            ]
            if sum(member.file_size for member in members) > MAX_TABLE_BYTES:
                raise HsuError(f"{path} unpacks to more than {MAX_TABLE_BYTES:,} bytes.")
            parts = [(Path(member.filename), archive.read(member)) for member in members]
    else:
        parts = [(file, file.read_bytes()) for file in vector_files(path)]
    by_suffix = {name.suffix.lower(): content for name, content in parts}
    if len(by_suffix) < len(parts):
        raise HsuError(f"{path} holds several layers. Unpack it, and name the one to use.")
    return by_suffix


def _read_with_gdal(source: bytes | Path, path: Path, file_format: str) -> VectorLayer:
    """Read `source`, which `path` names in errors. Properties that are always empty are dropped."""
    import pyogrio
    import shapely

    options = {"force_2d": True, "datetime_as_string": True, "return_fids": True}
    if file_format == "GeoJSON":
        options["DATE_AS_STRING"] = True
    with local_warning_filters():
        warnings.filterwarnings("ignore", module=f"pyogrio|shapely|{__name__}")
        names = _choose_layers(pyogrio.list_layers(source), file_format)
        layers = [pyogrio.raw.read(source, index, **options) for index in names]
    layer_title = "folder" if file_format in _KML_FORMATS else "layer"
    parts = []
    records: list[dict[str, Any]] = []
    for name, (metadata, ids, binary_geometries, fields) in zip(
        names.values(), layers, strict=True
    ):
        count = len(ids)
        if binary_geometries is None:
            binary_geometries = np.full(count, None)
        if count:
            parts.append((shapely.from_wkb(binary_geometries, on_invalid="fix"), metadata["crs"]))
        columns = dict(zip(metadata["fields"], (field.tolist() for field in fields), strict=True))
        if len(names) > 1:
            columns.setdefault(layer_title, [name] * count)
        records += [{title: columns[title][row] for title in columns} for row in range(count)]
    properties = {}
    for title in dict.fromkeys(title for record in records for title in record):
        values = [_nan_as_none(record.get(title)) for record in records]
        is_style = file_format in _KML_FORMATS and title in _KML_STYLE_FIELDS
        if not is_style and any(value is not None for value in values):
            properties[title] = values
    geometries, crs = _join_in_one_crs(parts, path)
    has_layers = len(parts) > 1 and file_format not in _KML_FORMATS
    layer_names = tuple(names.values()) if has_layers else ()
    return VectorLayer(geometries, properties, crs, layer_names=layer_names)


def _join_in_one_crs(parts: list[tuple[Array, str | None]], path: Path) -> tuple[Array, str | None]:
    """Join the geometries of layers, each given with its CRS, in the CRS of the first."""
    # A GeoPackage with no CRS has one by that name.
    systems = [None if not crs or "Undefined" in crs[:40] else crs for _, crs in parts]
    if None in systems and any(systems):
        raise HsuError(
            f"Only some layers of {path} have a CRS. Assign one to the others, or export the "
            "layer to use.",
            code="layer-crs",
        )
    joined = [
        geometries if crs == systems[0] else _reproject(geometries, crs, systems[0])
        for (geometries, _), crs in zip(parts, systems, strict=True)
    ]
    return np.concatenate([np.empty(0, object), *joined]), next(iter(systems), None)


def _reproject(geometries: Array, from_crs: str | None, to_crs: str | None) -> Array:
    """Return geometries in another CRS. Their edges are divided first, since they will bend."""
    import shapely
    from rasterio.warp import transform

    lengths = np.nan_to_num(shapely.length(geometries))
    divided = shapely.segmentize(geometries, np.where(lengths > 0, lengths / _OUTLINE_PARTS, 1))
    with gdal_environment():
        moved = shapely.transform(divided, partial(transform, from_crs, to_crs), interleaved=False)
    return np.asarray(moved)


def _choose_layers(layers: Array, file_format: str) -> dict[int, str]:
    """Return the names of the layers to read, by index, from their names and geometry types."""
    if file_format == "GPX":
        return {0: "waypoints"}
    names = {index: name for index, (name, geometry_type) in enumerate(layers) if geometry_type}
    if not names:  # A library of spectra may have no places. QGIS keeps its styles in a table.
        names = {index: name for index, (name, _) in enumerate(layers) if name != "layer_styles"}
    return names


def _nan_as_none(value: Any) -> Any:
    return None if isinstance(value, float) and np.isnan(value) else value
