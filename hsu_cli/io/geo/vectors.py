"""Vector files, read by pyogrio. GDAL is handed only formats that hold their own data."""

from __future__ import annotations

import json
import re
import warnings
import zipfile
from io import BytesIO
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.text.text import ascii_of, read_text

LONGITUDE_LATITUDE = "OGC:CRS84"
# Shapely geometries, their properties by title, and their CRS.
Layer: TypeAlias = tuple[Array, dict[str, list[Any]], str | None]
_SIGNATURES = {
    "GeoPackage": r"SQLite format 3",
    "GeoJSON": r'\s*\{\s*"[\w ]+"',
    "FlatGeobuf": r"fgb\x03",
    "KML": r"\s*(<[?!][^>]*>\s*)*<kml\b",
    "GPX": r"\s*(<[?!][^>]*>\s*)*<gpx\b",
}
_SIDECARS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_KML_STYLE = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}


def vector_format(path: Path) -> str | None:
    """Name the format of a vector file. A Shapefile may come as any of its parts, or zipped."""
    with path.open("rb") as file:
        start = file.read(1024)
    if path.suffix.lower() in _SIDECARS:
        return "Shapefile"
    if start.startswith(b"PK") and zipfile.is_zipfile(path):
        with reporting_damage(path, "archive"), zipfile.ZipFile(path) as archive:
            suffixes = {Path(name).suffix.lower() for name in archive.namelist()}
        return "Shapefile" if ".shp" in suffixes else "KMZ" if ".kml" in suffixes else None
    text = ascii_of(start)
    return next((name for name, form in _SIGNATURES.items() if re.match(form, text)), None)


def vector_files(path: Path) -> tuple[Path, ...]:
    """Return a file, and with a Shapefile its other parts."""
    beside = sorted(path.parent.iterdir()) if path.suffix.lower() in _SIDECARS else []
    parts = (own for own in beside if own.stem == path.stem and own.suffix.lower() in _SIDECARS)
    return tuple(parts) or (path,)


def read_vector(path: Path, kind: str) -> Layer:
    """Read a file's one layer. The folders of a KML file count as one."""
    if kind == "GeoJSON":
        return read_geojson(read_text(path, MAX_TABLE_BYTES, kind), path)
    with reporting_damage(path, kind):
        if kind in ("Shapefile", "KMZ"):
            return _read(_unpacked(path, kind), path, kind)
        # An edit that QGIS has not yet merged lies in the -wal file.
        pending = Path(f"{path}-wal").exists()
        return _read(path.absolute() if pending else path.read_bytes(), path, kind)


def read_geojson(text: str, path: Path) -> Layer:
    """GDAL does not get the member `crs`, which may name an address."""
    with reporting_damage(path, "GeoJSON"):
        content = json.loads(text)
        if content.get("type") not in ("Feature", "FeatureCollection"):
            raise HsuError(f"{path} is JSON, but no GeoJSON feature or collection of them.")
        crs = str(content["crs"]["properties"]["name"]) if content.get("crs") else None
        features = [
            {"type": "Feature", "properties": own.get("properties") or {}, "geometry": shape}
            for own in content.get("features", [content])
            for shape in [own.get("geometry") and {**own["geometry"], "crs": None}]
        ]
        plain = json.dumps({"type": "FeatureCollection", "features": features}).encode()
        return *_read(plain, path, "GeoJSON")[:2], crs or LONGITUDE_LATITUDE


def _unpacked(path: Path, kind: str) -> bytes:
    """Return a KMZ's document, or a ZIP of a Shapefile's parts alone."""
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            wanted = (".kml",) if kind == "KMZ" else _SIDECARS
            listed = [own for own in archive.infolist() if own.filename.lower().endswith(wanted)]
            listed = [own for own in listed if not Path(own.filename).name.startswith(".")]
            if sum(own.file_size for own in listed) > MAX_TABLE_BYTES:
                raise HsuError(f"{path} unpacks to more than {MAX_TABLE_BYTES:,} bytes.")
            parts = [(Path(own.filename), archive.read(own)) for own in listed]
    else:
        parts = [(own, own.read_bytes()) for own in vector_files(path)]
    by_suffix = {name.suffix.lower(): content for name, content in parts}
    if len(by_suffix) < len(parts):
        raise HsuError(f"{path} holds several layers. Unpack it, and name the one to use.")
    if kind == "KMZ":
        if not re.match(_SIGNATURES["KML"], ascii_of(by_suffix[".kml"][:1024])):
            raise ValueError("its document is no KML")
        return by_suffix[".kml"]
    if lacking := [suffix for suffix in _SIDECARS[:3] if suffix not in by_suffix]:
        raise HsuError(f"The Shapefile {path} lacks its {lacking[0]} file. Copy all of its parts.")
    with zipfile.ZipFile(packed := BytesIO(), "w") as archive:
        for suffix, content in by_suffix.items():
            archive.writestr(f"layer{suffix}", content)
    return packed.getvalue()


def _read(source: bytes | Path, path: Path, kind: str) -> Layer:
    import pyogrio
    import shapely

    with own_warning_filters():
        warnings.filterwarnings("ignore", module="pyogrio|shapely|hsu_cli.io.places")
        listed = dict(enumerate(pyogrio.list_layers(source)))
        shaped = {number: name for number, (name, shape) in listed.items() if shape}
        names = shaped or {n: name for n, (name, _) in listed.items() if name != "layer_styles"}
        if kind == "GPX":
            names = {0: "waypoints"}
        elif len(names) > 1 and kind not in ("KML", "KMZ"):
            text = f"{len(names)} layers of features ({', '.join(names.values()):.200})"
            raise HsuError(f"{path} is a {kind} with {text}. Export the one to use.")
        options = {"force_2d": True, "datetime_as_string": True, "return_fids": True}
        options |= {"DATE_AS_STRING": True} if kind == "GeoJSON" else {}
        layers = [pyogrio.raw.read(source, number, **options) for number in names]
    shapes: list[Any] = []
    rows: list[dict[str, Any]] = []
    for name, (facts, numbers, packed, columns) in zip(names.values(), layers, strict=True):
        shapes += [None] * len(numbers) if packed is None else packed.tolist()
        table = dict(zip(facts["fields"], (own.tolist() for own in columns), strict=True))
        table |= {"folder": [name] * len(numbers)} if len(names) > 1 else {}
        rows += [{title: own[row] for title, own in table.items()} for row in range(len(numbers))]
    properties = {
        title: values
        for title in dict.fromkeys(title for row in rows for title in row)
        for values in [[_or_none(row.get(title)) for row in rows]]
        if any(own is not None for own in values) and not ("KM" in kind and title in _KML_STYLE)
    }
    crs = layers[0][0]["crs"] if layers else None
    geometries = shapely.from_wkb(np.array(shapes, object), on_invalid="fix")
    return geometries, properties, None if not crs or "Undefined" in crs[:40] else crs


def _or_none(value: Any) -> Any:
    return None if isinstance(value, float) and np.isnan(value) else value
