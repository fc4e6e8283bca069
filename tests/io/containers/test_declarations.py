"""A DataArray, a NetCDF file and a Zarr store say as much as the GeoTIFF of the same data."""

import datetime
from dataclasses import dataclass

import h5py
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
import zarr

import hsu_cli
from hsu_cli.io.geo.georeference import crs_as_wkt, crs_name
from hsu_cli.options.request import Request
from hsu_cli.pipeline.scan.opening import open_input
from tests.support.files import read_run, write_geotiff

pytestmark = pytest.mark.filterwarnings(
    "ignore:Consolidated metadata", "ignore:The data type .* does not have a Zarr V3"
)

NAMES = ["B02", "B03", "B04", "B08"]
COUNTS = np.random.default_rng(0).integers(1500, 4000, (3, 4, 12, 16)).astype("i2")
TIMES = np.array(["2023-06-01T10:00:31.024", "2023-06-11T10:05", "2023-06-11T10:45"], "M8[ns]")
TRANSFORM = rasterio.Affine(30, 0, 402000, 0, -30, 5310000)
X = 402015.0 + 30 * np.arange(16)
Y = 5309985.0 - 30 * np.arange(12)
WKT = rasterio.CRS.from_epsg(32633).to_wkt()
GRID = {"x": X, "y": Y, "spatial_ref": ((), 0, {"crs_wkt": WKT})}
SERIES = xr.DataArray(
    COUNTS, {"time": TIMES, "band": NAMES, **GRID}, ("time", "band", "y", "x"), name="cube"
).assign_attrs(scale_factor=1e-4)
CLASSES = np.full((3, 12, 16), 4, "i2")
CLASSES[0, :2] = CLASSES[1, 5:8] = CLASSES[2, :, :3] = 9
SCL = xr.DataArray(CLASSES, {"time": TIMES, **GRID}, ("time", "y", "x"))
FORMS = ["array", "netcdf", "zarr2", "zarr3"]


def source(data, form):
    """Return xarray's data as it is, or else the path of a file that holds it."""
    if form == "netcdf":
        data.to_netcdf("cube.nc", engine="scipy")
        return "cube.nc"
    if form.startswith("zarr"):
        data.to_zarr("cube.zarr", zarr_format=int(form[-1]))
        return "cube.zarr"
    return data


def read(given, **options):
    """Read a file as `read_cube` does, or a DataArray as `unmix` does."""
    opened, _ = open_input(given, Request.from_keywords(None, None, **options))
    return opened.load()


def assert_cube(cube, planes, valid=True, transform=TRANSFORM):
    valid = np.broadcast_to(valid, planes.shape[1:])
    np.testing.assert_array_equal(cube.valid, valid)
    np.testing.assert_allclose(cube.planes[:, valid], planes[:, valid], atol=1e-6)
    assert cube.info.georeference.transform == tuple(transform)[:6]
    assert crs_name(cube.info.georeference.crs) == "EPSG:32633"


def refusal(*arguments, **options):
    with pytest.raises(hsu_cli.HsuError) as caught:
        read(*arguments, **options)
    return caught.value


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("layout", ["beside", "among", "variables"])
def test_a_date_is_chosen_with_its_quality_layer(hsu, form, layout):
    if layout == "beside":
        data = SERIES.assign_coords(SCL=SCL).transpose("y", "x", "time", "band")
    elif layout == "among":
        data = xr.concat([SERIES, SCL.expand_dims("band").assign_coords(band=["SCL"])], "band")
    else:
        data = xr.Dataset({name: SERIES.sel(band=name, drop=True) for name in NAMES} | {"SCL": SCL})
        data = data.to_dataarray().assign_attrs(SERIES.attrs) if form == "array" else data
    given = source(data, form)
    cube = read(given, date="2023-06-11T10:05")
    assert_cube(cube, COUNTS[1] * 1e-4, CLASSES[1] == 4)
    assert cube.info.date == "2023-06-11"
    error = refusal(given)
    assert error.code == "several-dates"
    assert "2023-06-01T10:00:31.024" in str(error)


@pytest.mark.parametrize(
    "date",
    [
        datetime.date(2023, 6, 1),
        np.datetime64("2023-06-01", "ns"),
        TIMES[0],
        SERIES.time[0],
        pd.Timestamp("2023-06-01T12:00:31.024+02:00"),
    ],
)
def test_a_date_may_be_an_object(date):
    assert_cube(read(SERIES, date=date), COUNTS[0] * 1e-4)


@pytest.mark.parametrize(
    ("values", "units"),
    [
        ([19509.4, 19519.5, 19529.5], "days since 1970-1-1"),
        ([0, 240, 480], "hours since 2023-06-01 22:00:00 -10:00"),
        ([0, 864e6, 1728e6], "milliseconds since 2023-06-01T00:00:00Z"),
        ([20230601, 20230611, 20230621], None),
        ([b"2023-06-01", b"2023-06-11T10:00:00Z", b"2023-06-21"], None),
    ],
)
def test_plain_hdf5_has_its_dates_in_a_list(hsu, values, units):
    with h5py.File("cube.h5", "w") as file:
        file["cube"] = COUNTS
        file["time"] = values
        if units:
            file["time"].attrs["units"] = units
    date = "2023-06-12" if "-10:00" in str(units) else "2023-06-11"
    cube = read("cube.h5", date=date, band_axis=0)
    np.testing.assert_array_equal(cube.planes, COUNTS[1])


def test_the_date_reaches_the_record_and_the_dataset(hsu):
    hsu("unmix -r 2 --method spa --no-report -o out --date 2023/6/1", source(SERIES, "zarr3"))
    assert read_run("out")["input"]["date"] == "2023-06-01"
    result = hsu_cli.unmix(SERIES, 2, method="spa", date="2023-06-01")
    np.testing.assert_allclose(result.abundances, hsu_cli.load_result("out").abundances, atol=1e-5)
    assert result.to_xarray().time == TIMES[0]


@pytest.mark.parametrize("form", ["array", "netcdf"])
def test_a_single_date_is_recorded_and_no_other_is_taken_for_it(hsu, form):
    given = source(SERIES[:1], form)
    assert read(given).info.date == "2023-06-01"
    assert refusal(given, date="2023-06-11").code == "no-such-date"


def test_another_calendar_is_not_taken_for_the_usual_one(hsu):
    time = "time", [0, 100, 200], {"units": "days since 2000-01-01", "calendar": "360_day"}
    given = source(SERIES.assign_coords(time=time), "netcdf")
    assert refusal(given, date="2000-04-10").code == "several-dates"


def test_spectra_over_time_stay_rows():
    assert read(SERIES[:, :, 0, 0]).valid.size == 3


SCALES = (1e-4, 2e-4, 1e-4, 5e-5)
OFFSETS = (-0.1, 0.0, 0.0, 0.05)
RIOXARRAY = xr.DataArray(
    COUNTS[0].copy(),
    {"band": [1, 2, 3, 4], **GRID},
    ("band", "y", "x"),
    "cube",
    {"long_name": tuple(NAMES), "scales": SCALES, "offsets": OFFSETS, "nodata": 9999},
)
RIOXARRAY[1, 3, 3] = 9999


def geotiff_cube():
    def describe(file):
        file.descriptions = NAMES
        file.scales = SCALES
        file.offsets = OFFSETS

    values = np.moveaxis(RIOXARRAY.values, 0, -1)
    write_geotiff("cube.tif", values, describe, crs=WKT, transform=TRANSFORM, nodata=9999)
    return read("cube.tif")


@pytest.mark.parametrize("form", ["array", "zarr2", "zarr3"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [1, 3]])
@pytest.mark.parametrize("labels", [[1, 2, 3, 4], NAMES])
def test_listed_attributes_follow_the_bands_through_a_selection(hsu, form, order, labels):
    expected = geotiff_cube()
    cube = read(source(RIOXARRAY.assign_coords(band=labels)[order], form))
    assert not expected.valid[3, 3]
    assert_cube(cube, expected.planes[order], expected.valid)
    assert cube.info.bands.names == tuple(expected.info.bands.names[index] for index in order)


def test_scales_that_fit_no_band_are_refused():
    assert refusal(RIOXARRAY[:3].drop_vars("band")).code == "band-attribute"


def test_numbered_variables_go_by_their_long_names(hsu):
    layers = {
        f"band_{number}": SERIES[0].sel(band=name, drop=True).assign_attrs(long_name=name)
        for number, name in enumerate(NAMES[::-1], 1)
    }
    layers["band_5"] = SCL[0].assign_attrs(long_name="SCL")
    cube = read(source(xr.Dataset(layers), "netcdf"))
    assert_cube(cube, COUNTS[0] * 1e-4, CLASSES[0] == 4)


def test_a_valid_range_holds_however_xarray_opened_the_file(hsu):
    limit = int(COUNTS[0, 0, 0, 0].clip(3900))
    path = source(SERIES[0].assign_attrs(valid_range=np.array([0, limit], "i2")), "netcdf")
    valid = (COUNTS[0] <= limit).all(axis=0)
    assert 0 < valid.sum() < valid.size
    with xr.open_dataset(path) as decoded, xr.open_dataset(path, mask_and_scale=False) as stored:
        for given in (path, decoded.cube, stored.cube):
            assert_cube(read(given), COUNTS[0] * 1e-4, valid)


@pytest.mark.parametrize(("fill", "is_missing"), [(-9999, True), (0, False)])
def test_the_fill_value_of_a_plain_zarr(hsu, fill, is_missing):
    values = COUNTS[0].copy()
    values[2, 4, 5] = fill
    zarr.create_array("cube.zarr", data=values, fill_value=fill)
    assert read("cube.zarr", band_axis=0).valid[4, 5] != is_missing


@pytest.mark.parametrize("options", [{}, {"INTERLEAVE": "BAND"}, {"SINGLE_ARRAY": "NO"}])
def test_a_zarr_written_by_gdal_keeps_its_grid(hsu, options):
    write_geotiff("cube.tif", np.moveaxis(COUNTS[0], 0, -1), crs=WKT, transform=TRANSFORM)
    rasterio.shutil.copy("cube.tif", "cube.zarr", driver="Zarr", **options)
    assert_cube(read("cube.zarr"), COUNTS[0])


@dataclass
class RasterSpec:
    transform: rasterio.Affine


@pytest.mark.parametrize("shift", [15, 0], ids=["corners", "centres"])
@pytest.mark.parametrize(
    "attributes",
    [{"crs": "epsg:32633", "transform": TRANSFORM}, {"spec": RasterSpec(TRANSFORM)}, {}],
)
def test_stackstac_has_its_pixels_where_they_are(shift, attributes):
    coordinates = {"x": X - shift, "y": Y + shift, "epsg": 32633}
    array = xr.DataArray(COUNTS[0], coordinates, ("band", "y", "x"), attrs=attributes)
    assert_cube(read(array), COUNTS[0])
    cropped = TRANSFORM * rasterio.Affine.translation(5, 3)
    assert_cube(read(array[:, 3:, 5:]), COUNTS[0, :, 3:, 5:], transform=cropped)
    flipped = read(array[:, ::-1]).info.georeference
    assert flipped.transform == (30, 0, 402000, 0, 30, 5309640)
    if attributes and shift:
        coarse = read(array.coarsen(x=2, y=2).mean()).info.georeference
        assert coarse.transform == (60, 0, 402000, 0, -60, 5310000)


@pytest.mark.parametrize("values", [COUNTS[0] * 1.0, COUNTS[0] * 1e-4 - 0.1], ids=["raw", "scaled"])
def test_the_scaling_of_stackstacs_catalogue_is_applied_once(values):
    coordinates = {**GRID, "raster:bands": np.array({"scale": 1e-4, "offset": -0.1})}
    cube = read(xr.DataArray(values, coordinates, ("band", "y", "x")))
    assert_cube(cube, COUNTS[0] * 1e-4 - 0.1)
    assert not any(note.is_warning for note in cube.info.notes)


@pytest.mark.parametrize("form", ["netcdf", "zarr3"])
def test_a_dataset_may_declare_the_grid_for_its_variables(hsu, form):
    array = xr.DataArray(COUNTS[0], {"band": NAMES, "x": X - 15, "y": Y + 15}, ("band", "y", "x"))
    data = array.to_dataset("band").assign_attrs(crs="epsg:32633", transform=list(TRANSFORM))
    assert_cube(read(source(data, form)), COUNTS[0])


@pytest.mark.parametrize("form", ["array", "netcdf"])
def test_pixel_numbers_are_no_grid(hsu, form):
    mapping = (), 0, {"GeoTransform": "0 1 0 0 0 1"}
    pixels = {"x": np.arange(16) + 0.5, "y": np.arange(12) + 0.5, "spatial_ref": mapping}
    array = SERIES[0].assign_coords(pixels).assign_attrs(grid_mapping="spatial_ref")
    cube = read(source(array, form))
    assert cube.info.georeference is None
    np.testing.assert_allclose(cube.planes, COUNTS[0] * 1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "32633",
        "epsg:32633",
        "+init=epsg:32633",
        "urn:ogc:def:crs:EPSG::32633",
        "+proj=utm +zone=33 +datum=WGS84 +units=m +no_defs",
    ],
)
def test_spellings_of_a_crs(text):
    assert crs_name(crs_as_wkt(text)) == "EPSG:32633"


def test_a_crs_is_never_read_from_a_file(tmp_path):
    (tmp_path / "crs.wkt").write_text(WKT)
    assert crs_as_wkt(str(tmp_path / "crs.wkt")) is None
