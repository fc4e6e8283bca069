"""The table of `hsu stats` as a layer for a GIS: a feature for each result and zone.

A material's fraction is a column such as `soil`, or `soil_fraction` if that name is taken, and its
other figures are `soil_area_m2` and so on. Polygons stay whole, and other zones are outlined on the
maps. A GeoPackage keeps the CRS of the polygons, or else of the first result. GeoJSON is in WGS 84.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.geo.pixels import repair_polygons
from hsu_cli.io.geo.places import PIXELS, Places
from hsu_cli.io.geo.vectors import LONGITUDE_LATITUDE
from hsu_cli.io.geo.zones import Zones
from hsu_cli.io.raster import Raster
from hsu_cli.results.comparable import SharedGrid

LAYER_SUFFIXES = (".gpkg", ".geojson")
_DRIVER_OPTIONS: dict[str, dict[str, Any]] = {
    # Older programs warn of a later version, and nothing here needs one.
    ".gpkg": {"driver": "GPKG", "VERSION": "1.2"},
    # Nine decimals of a degree are a tenth of a millimetre, which is finer than a drone's pixels.
    ".geojson": {"driver": "GeoJSON", "RFC7946": "YES", "COORDINATE_PRECISION": "9"},
}
_ZONE_COLUMNS = ("result", "date", "zone", "pixels", "row", "col")  # Not by material.
_RESERVED_TITLES = ("fid", "geom", "geometry", "id")  # Readers take these for a feature's parts.
_MAX_GEOPACKAGE_COLUMNS = 1998  # SQLite's limit, less the identifier and the geometry.
_LONGEST_EDGE_METRES = 1000  # Reprojection bends such an edge by centimetres.
_LONGEST_EDGE_DEGREES = 0.01  # About the same length.


@dataclass
class ZoneLayer:
    """A GeoPackage or GeoJSON file to write, and the zones' geometries as they are gathered.

    Attributes:
        source: The zones as the user gave them, if any.
        crs: The CRS of the geometries: WGS 84 for GeoJSON, and else that of the first zones.
        geometries: Each result's geometries, by the name of the result and then of the zone.
    """

    path: Path
    source: Places | Raster | None
    crs: str | None = None
    geometries: dict[str, dict[str | int, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if Path(f"{self.path}-wal").exists():  # SQLite would replay that log into the new file.
            raise HsuError(
                f"{self.path} is open in another program, as {self.path.name}-wal shows. Close it "
                "there, or choose another -o.",
                code="output-exists",
            )

    def add(self, result_names: Sequence[str], grid: SharedGrid, zones: Zones | None) -> None:
        """Note the geometries of the zones on a grid, which these results share."""
        if zones and isinstance(self.source, Places) and _has_declared_crs(self.source):
            geometries = _join_places(self.source, zones)
            crs = self.source.crs
        else:
            geometries, crs = _outlines_on_map(result_names[0], grid, zones)
        if self.path.suffix.lower() == ".geojson":
            self.crs = LONGITUDE_LATITUDE
        elif not self.geometries:
            self.crs = crs
        if crs != self.crs:
            geometries = self._reproject(geometries, crs, result_names[0])
        by_zone = dict(zip(zones.names if zones else ["all"], geometries, strict=True))
        self.geometries |= dict.fromkeys(result_names, by_zone)

    def write(self, file: Path, rows: Sequence[Mapping[str, Any]]) -> None:
        """Write the table's rows to `file`, with the materials side by side."""
        import pyogrio
        import shapely

        suffix = self.path.suffix.lower()
        features, columns = _widen_table(rows)
        if suffix == ".gpkg" and len(columns) > _MAX_GEOPACKAGE_COLUMNS:
            raise HsuError(
                f"The materials need {len(columns):,} columns, and a GeoPackage holds "
                f"{_MAX_GEOPACKAGE_COLUMNS:,}. Write a .geojson or a .csv.",
                code="too-many-columns",
            )
        geometries = np.array([self.geometries[result][zone] for result, zone in features], object)
        geometries[shapely.is_empty(geometries)] = None
        geometry_type = _layer_type(geometries)
        content = BytesIO()  # GDAL would read parts of a file's name as instructions.
        with local_warning_filters():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                content,
                shapely.to_wkb(geometries),
                [_field_values(values) for values in columns.values()],
                list(columns),
                field_mask=[
                    np.array([value is None for value in values]) for values in columns.values()
                ],
                layer="zones",
                # A GIS knows longitude and latitude by this code, and else sees a custom CRS.
                crs="EPSG:4326" if self.crs == LONGITUDE_LATITUDE else self.crs,
                geometry_type=geometry_type,
                promote_to_multi=geometry_type.startswith("Multi"),
                **_DRIVER_OPTIONS[suffix],
            )
        file.write_bytes(content.getvalue())

    def _reproject(self, geometries: Array, crs: str | None, result_name: str) -> Array:
        """Return geometries in the layer's CRS, cut in two where they cross the antimeridian."""
        import shapely
        from rasterio.crs import CRS
        from rasterio.warp import transform_geom

        if crs is None and self.path.suffix.lower() == ".geojson":
            raise HsuError(
                f"GeoJSON is in longitude and latitude, but the grid of {result_name} has no CRS. "
                "Write a .gpkg, which keeps the grid's coordinates.",
                code="no-crs",
            )
        if crs is None or self.crs is None:
            raise HsuError(
                "Only some of the results have a CRS, so they cannot share a layer. Write a file "
                "for each, or a .csv.",
                code="no-crs",
            )
        moved = geometries.copy()
        present = shapely.get_num_coordinates(geometries) > 0
        try:
            with gdal_environment():
                source = CRS.from_user_input(crs)
                shapes = geometries[present]
                if not (source.is_geographic and self.crs == LONGITUDE_LATITUDE):
                    edge = _LONGEST_EDGE_DEGREES if source.is_geographic else _LONGEST_EDGE_METRES
                    shapes = shapely.segmentize(shapes, edge)
                moved[present] = [
                    shapely.geometry.shape(shape)
                    for shape in transform_geom(source, self.crs, list(shapes))
                ]
        except Exception as error:  # GDAL's errors have no common class.
            cause = " ".join(str(error).split())[:120]
            raise HsuError(
                f"The zones of {result_name} cannot be put in the CRS of {self.path} ({cause}). "
                "Write that result alone to a .gpkg, which keeps their CRS.",
                code="no-crs",
            ) from None
        return moved


def _has_declared_crs(places: Places) -> bool:
    """Say whether places lie where their file says, with no need of the result's grid."""
    import shapely

    if places.crs in (None, PIXELS) or places.pixel_geometries is not None:
        return False
    largest_coordinate = np.abs(shapely.get_coordinates(places.geometries)).max(initial=0)
    return bool(places.crs != LONGITUDE_LATITUDE or largest_coordinate <= 360)


def _join_places(places: Places, zones: Zones) -> Array:
    """Return the union of each zone's places, whole and in the coordinates of their file."""
    import shapely

    geometries = places.geometries.copy()
    invalid = ~shapely.is_valid(geometries)
    geometries[invalid] = repair_polygons(geometries[invalid])
    joined = [
        shapely.union_all(geometries[indices]) if len(indices) > 1 else geometries[indices[0]]
        for indices in zones.members
    ]
    return np.array(joined, object)


def _outlines_on_map(name: str, grid: SharedGrid, zones: Zones | None) -> tuple[Array, str | None]:
    """Return the outlines of the zones, or else of the grid, in map coordinates, and their CRS."""
    import shapely

    georeference, (height, width), _ = grid.placement
    if georeference is None:
        raise HsuError(
            f"{name} has no map grid, so its zones have no place on a map. Write a .csv or .json.",
            code="no-grid",
        )
    outlines = zones.outlines() if zones else np.array([shapely.box(0, 0, width, height)])
    matrix = np.reshape(georeference.transform, (2, 3))
    on_map = shapely.transform(outlines, lambda points: points @ matrix[:, :2].T + matrix[:, 2])
    return np.asarray(on_map), georeference.crs


def _widen_table(
    rows: Sequence[Mapping[str, Any]],
) -> tuple[list[tuple[str, str | int]], dict[str, list[Any]]]:
    """Return the result and zone of each feature, and the features' columns by title."""
    cells_by_feature: dict[tuple[str, str | int], dict[tuple[str, str], Any]] = {}
    for row in rows:
        cells = cells_by_feature.setdefault((row["result"], row["zone"]), {})
        for figure, value in row.items():
            if figure != "material":
                cells[figure, "" if figure in _ZONE_COLUMNS else row["material"]] = value
    keys = list(dict.fromkeys(key for cells in cells_by_feature.values() for key in cells))
    figures = list(dict.fromkeys(figure for figure, _ in keys))
    keys.sort(key=lambda key: (key[0] not in _ZONE_COLUMNS, figures.index(key[0])))
    columns = {
        title: [cells.get(key) for cells in cells_by_feature.values()]
        for title, key in zip(_column_titles(keys), keys, strict=True)
    }
    return list(cells_by_feature), columns


def _column_titles(keys: Iterable[tuple[str, str]]) -> list[str]:
    """Return a title for each figure and material. They differ even where case is ignored.

    A fraction has the bare name of its material, unless that is taken.
    """
    taken = {*_RESERVED_TITLES, *_ZONE_COLUMNS}
    titles = []
    for figure, material in keys:
        if figure in _ZONE_COLUMNS:
            titles.append(figure)
            continue
        full_title = f"{material}_{figure}"
        title = material if figure == "fraction" and material.lower() not in taken else full_title
        number = 1
        while title.lower() in taken:
            number += 1
            title = f"{full_title}_{number}"
        taken.add(title.lower())
        titles.append(title)
    return titles


def _field_values(values: Sequence[Any]) -> Array:
    """Return a column as text, whole numbers or reals. What stands for None is to be masked."""
    known = [value for value in values if value is not None]
    if known and all(isinstance(value, int) for value in known):
        return np.array([value or 0 for value in values], np.int64)
    if all(isinstance(value, int | float) for value in known):
        return np.array(values, float)
    return np.array([str(value) for value in values], object)


def _layer_type(geometries: Array) -> str:
    """Return the one type that holds all the geometries, since a GIS splits a layer of several."""
    types = {geometry.geom_type for geometry in geometries if geometry is not None}
    single_types = {name.removeprefix("Multi") for name in types}
    if len(single_types) != 1:
        return "Unknown"
    return str(types.pop()) if len(types) == 1 else f"Multi{single_types.pop()}"
