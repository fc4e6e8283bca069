"""Georeferencing in ENVI headers and GeoTIFF tags. GDAL interprets and translates both."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import lru_cache
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference, Transform
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.io.text.envi_header import EnviHeader, parse_header

# The pixel scale, tie points, transformation, and the directory, numbers and text of the geokeys.
GEOTIFF_TAGS = (33550, 33922, 34264, 34735, 34736, 34737)
_MAP_FIELDS = ("map info", "projection info", "coordinate system string")
# No file may make GDAL fetch another, and it must write none beside an archive.
_GDAL_OPTIONS = {"CPL_VSIL_CURL_ALLOWED_FILENAME": "none", "CPL_VSIL_GZIP_WRITE_PROPERTIES": "NO"}
_CRS_CODE = re.compile(
    r"(?:(?:\+init=|urn:ogc:def:crs:)?(EPSG|ESRI|OGC):(?:[\d.]*:)?)?(\d{1,6}|CRS84)", re.IGNORECASE
)
_PROJ_STRING = re.compile(r"\+proj=[\w\s+=.,@-]+")  # With no slash, it can name no path or address.
_STAND_IN_HEADER = "ENVI\nsamples = 2\nlines = 1\nbands = 1\ndata type = 1\ninterleave = bsq\n"
_BAND_S_NORTHINGS = (3.54e6, 4.43e6)  # UTM's latitude band S lies from 32 to 40 degrees north.
_ALIGNMENT_TOLERANCE = 0.1  # Grids whose corners agree to this share of a pixel are aligned.
_CONTROL_POINTS_WARNING = warning(
    "georeference",
    "The cube is tied to the ground by control points or RPCs, which the maps do not keep.",
)


def georeference_from_header(header: EnviHeader, notes: list[Note]) -> Georeference | None:
    """Interpret a header's map fields.

    The items of 'map info' are the projection; the tie pixel's column and row, from 1; its x and
    y; the pixel's width and height; and for UTM the zone, the hemisphere and the datum.
    """
    texts = {name: header.text(name) for name in _MAP_FIELDS}
    if not texts["map info"]:
        if header.text("geo points") or header.text("rpc info"):
            notes.append(_CONTROL_POINTS_WARNING)
        return None
    fields = {name: re.sub(r"\s*\n\s*", " ", text) for name, text in texts.items() if text}
    # GDAL overlooks 'rotation = 25' and 'ROTATION=25'.
    fields["map info"] = re.sub(
        r"(\w+)\s*=\s*", lambda match: match[1].lower() + "=", fields["map info"]
    )
    items = [item.strip() for item in fields["map info"].split(",")]
    try:
        numbers = [float(item) for item in items[1:7]]
    except ValueError:
        numbers = []
    tie_pixel, tie_point, pixel_size = numbers[:2], numbers[2:4], numbers[4:]
    if len(numbers) < 6 or not all(map(math.isfinite, numbers)) or not all(pixel_size):
        text = f"'map info' in {header.path} is malformed, so the maps will have no georeference."
        notes.append(warning("georeference", text))
        return None
    if items[0].upper() == "UTM" and "coordinate system string" not in fields:
        complete_items = _complete_utm_items(items, tie_point[1], notes)
        if complete_items != items:
            fields["map info"] = ", ".join(complete_items)
    georeference = _interpret(fields)
    a, b, _, d, e, _ = georeference.transform
    if (b or d) and tie_pixel != [1, 1]:  # GDAL turns the grid about its corner, not its tie.
        corner = tie_point - np.array([[a, b], [d, e]]) @ (np.array(tie_pixel) - 1)
        items = fields["map info"].split(",")
        items[1:5] = map(repr, [1, 1, *corner.tolist()])
        georeference = _interpret({**fields, "map info": ",".join(items)})
    return georeference


def _complete_utm_items(items: list[str], northing: float, notes: list[Note]) -> list[str]:
    """Return the items of 'map info' with a zone, a hemisphere and a datum, each in its place.

    A zone such as '33T' becomes '33, North', since GDAL would take the datum for the hemisphere.
    """
    zone = re.fullmatch(r"(\d{1,2}) ?([C-X])?", items[7].upper()) if len(items) > 7 else None
    if not zone:
        return items
    zone_number, letter = zone.groups()
    later_items = items[8:]
    if later_items and later_items[0].lower() in ("north", "south", "n", "s"):
        is_south = later_items.pop(0).lower().startswith("s")
    elif letter == "S" and _BAND_S_NORTHINGS[0] < northing < _BAND_S_NORTHINGS[1]:
        is_south = False
        text = f"Took UTM zone {items[7]} as latitude band S, north of the equator."
        notes.append(warning("georeference", text))
    else:
        is_south = letter is not None and (letter < "N" or letter == "S")
    if not later_items or "=" in later_items[0]:
        notes.append(warning("georeference", "'map info' names no datum; took it to be WGS-84."))
        later_items.insert(0, "WGS-84")
    return [*items[:7], zone_number, "South" if is_south else "North", *later_items]


@lru_cache(64)
def crs_name(wkt: str) -> str:
    """Return 'EPSG:32633' where there is such a code, and else the WKT."""
    with gdal_environment() as rasterio:
        code = rasterio.CRS.from_wkt(wkt).to_epsg()
    return f"EPSG:{code}" if code else wkt


def is_in_metres(georeference: Georeference) -> bool:
    """Say whether a grid's coordinates are metres."""
    if georeference.crs is None:
        return False
    with gdal_environment() as rasterio:
        crs = rasterio.CRS.from_wkt(georeference.crs)
        return bool(crs.is_projected and crs.linear_units_factor[1] == 1)


def pixel_offset(
    part: Georeference, whole: Georeference, shape: tuple[int, int]
) -> tuple[int, int] | None:
    """Return the row and column of the `whole` at which a `part` of this shape starts.

    Return None if their pixels do not coincide.
    """
    if part.crs and whole.crs and not _same_crs(part.crs, whole.crs):
        return None
    part_matrix = np.reshape([*part.transform, 0, 0, 1], (3, 3))
    whole_matrix = np.reshape([*whole.transform, 0, 0, 1], (3, 3))
    corners = np.array([[0, shape[1], 0], [0, 0, shape[0]], [1, 1, 1]])
    from_origin = (part_matrix @ corners - whole_matrix[:, 2:])[:2]
    shifts = np.linalg.pinv(whole_matrix[:2, :2]) @ from_origin - corners[:2]
    col, row = shifts[:, 0].round()
    is_aligned = np.abs(shifts - [[col], [row]]).max() < _ALIGNMENT_TOLERANCE
    return (int(row), int(col)) if is_aligned else None


def utm_grid(zone: int, east: int, north: int, metres: int) -> Georeference:
    """Return a north-up grid in a northern zone of WGS 84 / UTM."""
    info = f"UTM, 1, 1, {east}, {north}, {metres}, {metres}, {zone}, North, WGS-84, units=Meters"
    return _interpret({"map info": info})


def georeference_from_dataset(dataset: Any, notes: list[Note]) -> Georeference | None:
    """Return the georeference of a file that GDAL has opened."""
    if dataset.transform.is_identity and not dataset.crs:
        if dataset.gcps[0] or dataset.rpcs:
            notes.append(_CONTROL_POINTS_WARNING)
        return None
    return Georeference(tuple(dataset.transform)[:6], dataset.crs.to_wkt() if dataset.crs else None)


def crs_as_wkt(text: str) -> str | None:
    """Return the WKT of a code such as EPSG:32633, a PROJ string or WKT, if GDAL understands it."""
    text = text.strip()
    with gdal_environment() as rasterio, suppress(ValueError):
        if code := _CRS_CODE.fullmatch(text):
            authority = (code[1] or "EPSG").upper()
            return str(rasterio.CRS.from_authority(authority, code[2].upper()).to_wkt())
        if _PROJ_STRING.fullmatch(text):
            return str(rasterio.CRS.from_proj4(text).to_wkt())
        return str(rasterio.CRS.from_wkt(text).to_wkt())
    return None


def geotiff_keeps_crs(path: Path, crs: str) -> bool:
    """Say whether GDAL reads this CRS back from a GeoTIFF."""
    with gdal_environment() as rasterio, rasterio.open(path, driver="GTiff") as dataset:
        return _same_crs(dataset.crs.to_wkt() if dataset.crs else None, crs)


def geotiff_tags(georeference: Georeference) -> list[tuple[Any, ...]]:
    """Return the tags that GDAL writes for this grid, in the form that tifffile takes."""
    import tifffile

    with gdal_environment() as rasterio, rasterio.MemoryFile() as memory:
        memory.open(driver="GTiff", **_stand_in_profile(rasterio, georeference)).close()
        content = bytes(memory.getbuffer())
    with tifffile.TiffFile(BytesIO(content)) as tiff:
        tags = [tag for tag in tiff.pages.first.tags if tag.code in GEOTIFF_TAGS]
        values = [tag.value.encode() if isinstance(tag.value, str) else tag.value for tag in tags]
        return [
            (tag.code, tag.dtype, tag.count, value, True)
            for tag, value in zip(tags, values, strict=True)
        ]


def envi_map_fields(georeference: Georeference) -> dict[str, str]:
    """Return header fields that GDAL reads back as this grid, or refuse if ENVI has none."""
    original = dict(georeference.envi_fields)
    if original and _interpret(original).transform == georeference.transform:
        return _with_braces(original)
    fields = original or _fields_from_gdal(georeference)
    items = [item.strip() for item in fields["map info"].split(",")]
    projection = items[0]
    crs_items = [item for item in items[7:] if not item.startswith("rotation=")]
    endings = [crs_items]
    if not original:  # GDAL writes 'units=Feet' for US survey feet too, and then reads another CRS.
        endings.append([item for item in crs_items if "units=" not in item])
    for grid_items, rotation_items in _grid_items(georeference.transform):
        for ending in endings:
            map_info = ", ".join([projection, *grid_items, *ending, *rotation_items])
            candidate = {**fields, "map info": map_info}
            as_read = _interpret(candidate)
            is_close = np.allclose(as_read.transform, georeference.transform, rtol=1e-9, atol=1e-12)
            if is_close and (original or _same_crs(as_read.crs, georeference.crs)):
                return _with_braces(candidate)
    raise HsuError(
        "ENVI cannot express this cube's grid (it is sheared, or rotated with oblong pixels) or "
        "its coordinate system. Use --format tiff."
    )


def _grid_items(transform: Transform) -> Iterator[tuple[list[str], list[str]]]:
    """Yield the ways in which 'map info' might state a transform: its numbers and any rotation."""
    a, b, c, d, e, f = transform
    tie = ["1", "1", repr(c), repr(f)]
    if b == 0 and d == 0:
        yield [*tie, repr(a), repr(-e)], []
    angle = math.degrees(math.atan2(b, a))
    for sizes in ((math.hypot(a, b), math.hypot(d, e)), (math.hypot(a, d), math.hypot(b, e))):
        yield [*tie, *map(repr, sizes)], [f"rotation={angle!r}"]


def _with_braces(fields: Mapping[str, str]) -> dict[str, str]:
    # No blank may follow the brace: GDAL would then ignore the coordinate system string.
    return {name: "{" + text + "}" for name, text in fields.items()}


def _interpret(fields: Mapping[str, str]) -> Georeference:
    """Have GDAL read map fields, in a header that has nothing else of the user's."""
    text = _STAND_IN_HEADER + "".join(
        f"{name} = {value}\n" for name, value in _with_braces(fields).items()
    )
    return Georeference(*_read_header_with_gdal(text), fields)


@lru_cache(64)
def _read_header_with_gdal(text: str) -> tuple[Transform, str | None]:
    with gdal_environment() as rasterio, rasterio.MemoryFile(bytes(2), filename="grid.img") as data:
        folder = Path(data.name).parent.name
        header = rasterio.MemoryFile(text.encode(), dirname=folder, filename="grid.hdr")
        with header, data.open(driver="ENVI") as dataset:
            crs = dataset.crs.to_wkt() if dataset.crs else None
            is_arbitrary = crs is not None and crs.startswith('LOCAL_CS["Arbitrary"')
            return tuple(dataset.transform)[:6], None if is_arbitrary else crs


def _fields_from_gdal(georeference: Georeference) -> dict[str, str]:
    """Return the fields that GDAL writes for this CRS, on a stand-in grid."""
    stand_in = Georeference((2.0, 0.0, 0.0, 0.0, -2.0, 0.0), georeference.crs)
    with gdal_environment() as rasterio, rasterio.MemoryFile(filename="grid.img") as data:
        folder = Path(data.name).parent.name
        with rasterio.MemoryFile(dirname=folder, filename="grid.hdr") as header_file:
            data.open(driver="ENVI", **_stand_in_profile(rasterio, stand_in)).close()
            header = parse_header(bytes(header_file.getbuffer()).decode(), Path("grid.hdr"))
    return {name: text for name in _MAP_FIELDS if (text := header.text(name))}


@lru_cache(64)
def _same_crs(first: str | None, second: str | None) -> bool:
    """Compare two WKTs as coordinate systems: ESRI's dialect loses names and axis order."""
    if first is None or second is None:
        return first == second
    with gdal_environment() as rasterio:
        first_crs = rasterio.CRS.from_wkt(first)
        second_crs = rasterio.CRS.from_wkt(second)
        if first_crs == second_crs or first_crs.to_dict() == second_crs.to_dict():
            return True
        code = first_crs.to_epsg()
        return code is not None and code == second_crs.to_epsg()


def _stand_in_profile(rasterio: Any, georeference: Georeference) -> dict[str, Any]:
    """Return rasterio's options for a file of two pixels on this grid."""
    grid = {"crs": georeference.crs, "transform": rasterio.Affine(*georeference.transform)}
    return {"width": 2, "height": 1, "count": 1, "dtype": "uint8", **grid}


@contextmanager
def gdal_environment() -> Iterator[Any]:
    """Yield rasterio, with GDAL kept to local files and its messages kept off the terminal."""
    import rasterio

    with local_warning_filters(), rasterio.Env(**_GDAL_OPTIONS):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        yield rasterio
