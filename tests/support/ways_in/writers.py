"""One delivery of a scene, written in each of the ways in which hsu takes a cube."""

import csv
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from tests.support.files import write_envi, write_geotiff
from tests.support.products import WKT
from tests.support.ways_in.delivery import LANDSAT_8, SENTINEL_2


def write_tiff(path, delivery, stack, scales=None, offsets=None, names=None):
    def describe(dataset):
        if scales:
            dataset.scales = scales
            dataset.offsets = offsets
        if names:
            dataset.descriptions = names

    Path(path).parent.mkdir(exist_ok=True, parents=True)
    grid = {"crs": WKT, "transform": delivery.transform}
    return write_geotiff(path, stack, describe, nodata=delivery.nodata, **grid)


def as_envi(delivery):
    grid = delivery.transform
    repeats = len(delivery.dates)
    names = [name or f"Band {n}" for n, name in enumerate(delivery.stack_names, 1)]
    return write_envi(
        "scene.hdr",
        delivery.stack,
        band_names=names if delivery.named else None,
        data_gain_values=delivery.scales * repeats,
        data_offset_values=delivery.offsets * repeats,
        data_ignore_value=delivery.nodata,
        map_info=["UTM", 1, 1, grid.c, grid.f, grid.a, -grid.e, 33, "North", "WGS-84"],
    )


def as_geotiff(delivery):
    scaling = (values * len(delivery.dates) for values in (delivery.scales, delivery.offsets))
    names = delivery.stack_names if delivery.named else None
    return write_tiff("scene.tif", delivery, delivery.stack, *scaling, names)


def as_folder(delivery):
    for day, planes in zip(delivery.dates, delivery.values, strict=True):
        layers = zip(delivery.layers, planes, delivery.scales, delivery.offsets, strict=True)
        for name, plane, scale, offset in layers:
            path = f"scene/field_{day.replace('-', '')}_{name}.tif"
            write_tiff(path, delivery, plane[..., None], [scale], [offset])
    return Path("scene")


def as_sentinel2(delivery):
    for name, plane in delivery.layers.items():
        path = f"scene.SAFE/GRANULE/L2A/IMG_DATA/R20m/T33UUU_{name}_20m.tif"
        write_tiff(path, delivery, plane[0, ..., None])
    counts = delivery.offset / delivery.scale
    lines = [
        "<Level-2A_User_Product>",
        f"<BOA_QUANTIFICATION_VALUE>{1 / delivery.scale:.0f}</BOA_QUANTIFICATION_VALUE>",
        *(f'<BOA_ADD_OFFSET band_id="{n}">{counts:.0f}</BOA_ADD_OFFSET>' for n in range(13)),
        "</Level-2A_User_Product>",
    ]
    Path("scene.SAFE/MTD_MSIL2A.xml").write_text("\n".join(lines))
    return Path("scene.SAFE")


def as_landsat(delivery):
    for name, plane in delivery.layers.items():
        write_tiff(f"scene/LC08_L2SP_190027_{name}.TIF", delivery, plane[0, ..., None])
    lines = ["SPACECRAFT_ID = LANDSAT_8", "SENSOR_ID = OLI_TIRS"]
    lines.append("GROUP = LEVEL2_SURFACE_REFLECTANCE_PARAMETERS")
    for number in range(1, 8):
        lines.append(f"REFLECTANCE_MULT_BAND_{number} = {delivery.scale}")
        lines.append(f"REFLECTANCE_ADD_BAND_{number} = {delivery.offset}")
    Path("scene/LC08_L2SP_190027_MTL.txt").write_text("\n".join(lines))
    return Path("scene")


def _cf_coordinates(delivery):
    return {
        **{name: (name, axis, {"units": "m"}) for name, axis in delivery.coordinates.items()},
        "time": np.array(delivery.dates, "datetime64[ns]"),
        "spatial_ref": ((), 0, {"crs_wkt": WKT}),
    }


def _variable_per_band(delivery):
    variables = {}
    for name, values in delivery.layers.items():
        attributes = {"grid_mapping": "spatial_ref"}
        if name in delivery.bands:
            attributes |= {"scale_factor": delivery.scale, "add_offset": delivery.offset}
            if delivery.nodata is not None:
                attributes["missing_value"] = delivery.nodata
        variables[name] = ("time", "y", "x"), values, attributes
    return xr.Dataset(variables, _cf_coordinates(delivery))


def as_netcdf(delivery):
    _variable_per_band(delivery).to_netcdf("scene.nc", engine="scipy")
    return Path("scene.nc")


def as_zarr(delivery):
    _variable_per_band(delivery).to_zarr("scene.zarr", zarr_format=2, consolidated=False)
    return Path("scene.zarr")


def as_data_array(delivery):
    """Return it with a dimension of time and a coordinate of names, as STAC loaders do."""
    coordinates = _cf_coordinates(delivery)
    if delivery.named:
        coordinates["band"] = list(delivery.layers)
    attributes = {"scales": delivery.scales, "offsets": delivery.offsets}
    if delivery.nodata is not None:
        attributes["nodata"] = delivery.nodata
    return xr.DataArray(delivery.values, coordinates, ("time", "band", "y", "x"), attrs=attributes)


def as_rioxarray(delivery):
    """Return it as rioxarray opens a stack: the bands are numbered, and named in an attribute."""
    planes = delivery.stack.transpose(2, 0, 1)
    coordinates = {**_cf_coordinates(delivery), "band": np.arange(len(planes)) + 1}
    del coordinates["time"]
    repeats = len(delivery.dates)
    attributes = {"scales": delivery.scales * repeats, "offsets": delivery.offsets * repeats}
    if delivery.named:
        attributes["long_name"] = tuple(delivery.stack_names)
    if delivery.nodata is not None:
        attributes["_FillValue"] = delivery.nodata
    return xr.DataArray(planes, coordinates, ("band", "y", "x"), attrs=attributes)


def as_table(delivery):
    """Write a row for each pixel. A table declares nothing, so it holds the values as meant."""
    y, x = np.meshgrid(*delivery.coordinates.values(), indexing="ij")
    offsets = 0 if delivery.offset_removed else delivery.offsets
    values = delivery.stack * delivery.scales + offsets
    cells = np.where(delivery.stack == delivery.nodata, "NA", values.round(6).astype(str))
    rows = np.dstack([x.astype(str), y.astype(str), cells]).reshape(x.size, -1)
    with Path("scene.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["x", "y", *delivery.layers], *rows])
    return Path("scene.csv")


@dataclass(frozen=True)
class WayIn:
    """A way to give hsu a cube.

    Attributes:
        write: Returns the path or the object, having written any files to the current folder.
        can_hold: Says whether a delivery can come this way at all.
        has_crs: Whether it says where on Earth it lies.
    """

    write: Callable
    can_hold: Callable = lambda delivery: True
    has_crs: bool = True


def _is_named(delivery):
    return delivery.named and all(delivery.layers)


def _is_one_named_date(delivery):
    return _is_named(delivery) and len(delivery.dates) == 1


def _is_product(*layers):
    return lambda delivery: _is_one_named_date(delivery) and set(delivery.layers) <= set(layers)


_LANDSAT_LAYERS = "QA_PIXEL", "QA_RADSAT", "ST_B10", "SR_ATMOS_OPACITY"

WAYS_IN = {
    "envi": WayIn(as_envi),
    "geotiff": WayIn(as_geotiff),
    "folder": WayIn(as_folder, _is_named),
    "sentinel2": WayIn(as_sentinel2, _is_product(*SENTINEL_2, "SCL", "AOT")),
    "landsat": WayIn(as_landsat, _is_product(*LANDSAT_8, *_LANDSAT_LAYERS)),
    "netcdf": WayIn(as_netcdf, _is_named),
    "zarr": WayIn(as_zarr, _is_named),
    "dataarray": WayIn(as_data_array),
    "rioxarray": WayIn(as_rioxarray),
    "table": WayIn(as_table, _is_one_named_date, has_crs=False),
}
