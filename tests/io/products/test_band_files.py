"""Products with a file or a variable for each band: Sentinel-2, Landsat, folders, NetCDF, Zarr."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr

import hsu_cli
from tests.support import sentinel2
from tests.support.files import open_maps, read_maps, write_geotiff
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import landscape

MAPS = sentinel2.landscape(60)
LAND = [n for n, name in enumerate(sentinel2.BANDS) if name not in ("B01", "B09")]
REFLECTANCE = np.einsum("mrc,mb->rcb", MAPS, np.array(sentinel2.SPECTRA)[:, LAND] / 100)
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 402000, 0, -30, 5310000)}
OLI = dict(zip("1234567", [443, 482, 561, 655, 865, 1609, 2201], strict=True))
TM = dict(zip("123457", [485, 560, 660, 832, 1650, 2215], strict=True))
QA_CLEAR = 21824
QA_CLOUD = 22280
QA_SNOW = 30048


def archived(folder, kind):
    return folder if kind is None else shutil.make_archive("p", kind, ".", folder)


def write_sentinel2(name="S2B_x.SAFE", **options):
    """Return the product's folder, and which pixels are clear."""
    return name, sentinel2.write_product(Path(name), MAPS, **options)


def assert_holds(cube, expected, clear=True, tolerance=0.004):
    np.testing.assert_array_equal(cube.valid, clear)
    assert np.abs(cube.data - expected)[cube.valid].max() < tolerance


@pytest.mark.parametrize(
    ("options", "archive"),
    [({}, None), ({}, "zip"), ({"offset": 0, "suffix": "tif"}, None), ({"level": "1C"}, "zip")],
)
def test_sentinel2_gives_reflectance_on_one_grid_without_clouds(hsu, options, archive):
    name, clear = write_sentinel2(**options)
    cube = hsu_cli.read_cube(archived(name, archive))
    assert_holds(cube, REFLECTANCE, clear)
    assert clear[3, 0], "snow is ground"
    assert cube.info.bands.wavelengths[[0, 7, 9]].tolist() == [492, 865, 2202]
    assert cube.info.georeference.transform == (20, 0, 399960, 0, -20, 5800020)


def test_its_resolution_bands_and_clouds_can_be_chosen(hsu):
    name, clear = write_sentinel2(suffix="tif")
    fine = hsu_cli.read_cube(name, resolution=10, variable="B8A,b02,B08")
    expected = REFLECTANCE[..., [0, 6, 7]], clear
    assert_holds(fine, *(image.repeat(2, 0).repeat(2, 1) for image in expected))
    coarse = REFLECTANCE.reshape(20, 3, 20, 3, 10).mean(axis=(1, 3))
    assert_holds(hsu_cli.read_cube(name, resolution=60), coarse, clear[::3, ::3])
    assert hsu_cli.read_cube(name, keep_clouds=True).valid.sum() == 3600 - 27
    assert "no B13" in hsu(f"info {name} --variable B02,B13", status=2).err


def test_a_zipped_product_is_covered_in_tiles_rerun_edited_and_applied(hsu):
    name, clear = write_sentinel2()
    hsu("unmix", archived(name, "zip"), "--cover -o out")
    assert np.sqrt(np.mean((read_maps("out") - np.moveaxis(MAPS, 0, 2))[clear] ** 2)) < 0.12
    with open_maps("out") as maps:
        assert (maps.crs.to_epsg(), maps.res) == (32633, (20, 20))
    unmix_in_tiles("p.zip", "tiles", cover=True, materials=None, window="3:,6:")
    np.testing.assert_array_equal(np.isfinite(read_maps("tiles")[..., 0]), clear[3:, 6:])
    hsu("rerun out -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("out"))
    hsu("edit out --merge soil,built=bare -o edited")
    hsu("apply out", name, write_sentinel2("S2A_y.SAFE", offset=0)[0], "-o many")
    np.testing.assert_allclose(read_maps("many/S2B_x.SAFE"), read_maps("out"), atol=1e-4)
    np.testing.assert_allclose(read_maps("many/S2A_y.SAFE"), read_maps("out"), atol=1e-2)


def test_a_product_that_is_not_whole_says_so(hsu):
    name, _ = write_sentinel2(suffix="tif")
    next(Path(name).rglob("*B11*")).unlink()
    assert "lacks B11" in hsu("info", name).err
    next(Path(name).rglob("*SCL*")).unlink()
    assert "clouds" in hsu("info --json", name).json["warning_codes"]
    Path("cut.zip").write_bytes(Path(archived(name, "zip")).read_bytes()[:9000])
    assert "truncated" in hsu("info cut.zip", status=2).err
    metadata = next(Path(name).glob("*.xml"))
    metadata.write_text(metadata.read_text()[:200])
    assert "cut short" in hsu("info", name, status=2).err
    metadata.write_text("")
    assert "is empty" in hsu("info", name, status=2).err


def mtl_text(groups, form):
    if form == "json":
        return json.dumps(groups)
    element = "<{0}>{1}</{0}>\n"
    group = element if form == "xml" else "GROUP = {0}\n{1}END_GROUP = {0}\n"
    item = element if form == "xml" else "  {0} = {1}\n"
    return "".join(
        group.format(name, "".join(item.format(*pair) for pair in items.items()))
        for name, items in groups.items()
    )


def write_landsat(code="LC08", level=2, form="txt", cloudy=slice(2)):
    """Return a product's folder, its reflectance, and which pixels are clear."""
    bands = OLI if code[1] == "C" else TM
    folder = Path(f"{code}_L{level}_190027")
    cube = landscape(list(bands.values()))[0].clip(0.001)
    gain, offset, sun = (2.75e-5, -0.2, 1) if level == 2 else (2e-5, -0.1, 0.5)
    flags = np.full(cube.shape[:2], QA_CLEAR, "u2")
    flags[5, :3] = 1, 23888, 21826  # Fill, shadow and dilated cloud.
    flags[6, 0] = QA_SNOW
    flags[cloudy] = QA_CLOUD
    layers = dict(zip(bands, np.moveaxis((cube * sun - offset) / gain, 2, 0), strict=True))
    band_prefix, thermal_prefix = ("SR_", "ST_") if level == 2 else ("", "")
    layers = {f"{band_prefix}B{name}": counts for name, counts in layers.items()}
    thermal = thermal_prefix + ("B10" if code[1] == "C" else "B6")
    folder.mkdir()
    for name, layer in (layers | {thermal: 40000 + flags, "QA_PIXEL": flags}).items():
        write_geotiff(
            folder / f"{folder}_{name}.TIF", layer.round().astype("u2")[..., None], **GRID
        )

    def scales(*pair):
        titled = zip(("MULT", "ADD"), pair, strict=True)
        return {f"REFLECTANCE_{kind}_BAND_{n}": value for kind, value in titled for n in bands}

    attributes = {"SPACECRAFT_ID": f"LANDSAT_{code[3]}", "SUN_ELEVATION": 30.0}
    attributes |= {
        "SENSOR_ID": "OLI_TIRS" if code[1] == "C" else "TM",
        "DATE_ACQUIRED": "2020-01-02",
    }
    groups = {"IMAGE_ATTRIBUTES": attributes}
    if level == 2:
        groups["LEVEL2_SURFACE_REFLECTANCE_PARAMETERS"] = scales(gain, offset)
    groups["LEVEL1_RADIOMETRIC_RESCALING"] = scales(2e-5, -0.1)
    (folder / f"{folder}_MTL.{form}").write_text(mtl_text(groups, form))
    return folder, cube, np.isin(flags, (QA_CLEAR, QA_SNOW))


@pytest.mark.parametrize(
    ("code", "level", "form", "archive"),
    [
        ("LC08", 2, "txt", None),
        ("LC09", 2, "xml", "tar"),
        ("LC08", 1, "json", None),
        ("LT05", 2, "json", "zip"),
        ("LT04", 1, "txt", "gztar"),
    ],
)
def test_landsat_takes_the_gains_of_its_own_level(hsu, code, level, form, archive):
    folder, expected, clear = write_landsat(code, level, form)
    path = shutil.make_archive("p", archive, folder) if archive else folder
    cube = hsu_cli.read_cube(path)
    assert_holds(cube, expected, clear, 1e-4)
    assert cube.info.bands.wavelengths.tolist() == [*(OLI if code[1] == "C" else TM).values()]
    assert ("B10" if code[1] == "C" else "B6") in hsu("info", path).err


def test_a_scene_that_is_all_cloud_says_so(hsu):
    folder = write_landsat(cloudy=slice(None))[0]
    assert "all cloud" in hsu("unmix", folder, "--cover -o out", status=2).err


NM = [492, 560, 665, 833, 1614, 2202]
CUBE = landscape(NM)[0].astype("f4")
NAMES = ["B02", "B03", "B04", "B08", "B11", "B12"]
COMMON = ["blue", "green", "red", "nir", "swir16", "swir22"]


@pytest.mark.parametrize("names", [NAMES, COMMON, [f"{nm}nm" for nm in NM]])
def test_a_folder_of_bands_is_stacked_by_wavelength(hsu, names):
    Path("p").mkdir()
    for name, plane in zip([*names, "thermal"], [*CUBE.T, CUBE.T[0] + 300], strict=True):
        write_geotiff(f"p/field 7_{name}.tif", plane.T[..., None], **GRID)
    Path("p/._field 7_B02.tif").write_bytes(b"\0\5\x16\7")
    cube = hsu_cli.read_cube("p")
    assert_holds(cube, CUBE, tolerance=1e-6)
    np.testing.assert_allclose(cube.info.bands.wavelengths, NM, atol=12)
    shutil.copy(f"p/field 7_{names[0]}.tif", f"p/field 8_{names[0]}.tif")
    assert "twice" in hsu("info p", status=2).err


def test_a_stac_item_gives_the_scale_and_offset(hsu):
    Path("p").mkdir()
    assets = {}
    raster_bands = [{"scale": 1e-4, "offset": -0.1, "nodata": 0}]
    for name, key, plane in zip(NAMES, COMMON, np.moveaxis(CUBE, 2, 0), strict=True):
        write_geotiff(f"p/{name}.tif", (1e4 * plane + 1000).astype("u2")[..., None], **GRID)
        assets[key] = {"href": f"./{name}.tif", "raster:bands": raster_bands}
    Path("p/item.json").write_text(json.dumps({"properties": {}, "assets": assets}))
    assert_holds(hsu_cli.read_cube("p"), CUBE, tolerance=2e-4)


def test_a_drone_camera_names_its_bands_in_xmp(hsu):
    Path("p").mkdir()
    for number, band in enumerate([0, 1, 3, 2]):
        packet = f"<Camera:CentralWavelength>{NM[band]}</Camera:CentralWavelength>".encode()
        tag = 700, "B", len(packet), packet, True
        tifffile.imwrite(f"p/IMG_0001_{number + 1}.tif", CUBE[..., band], extratags=[tag])
    assert_holds(hsu_cli.read_cube("p"), CUBE[..., :4], tolerance=1e-6)
    assert "aligned" in hsu("info p").err


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("form", [2, 3, "netcdf"])
def test_a_variable_per_band_with_its_scene_classification(hsu, form):
    classes = np.full(CUBE.shape[:2], 4, "i2")
    classes[:3] = 8
    values = CUBE.copy()
    values[7, 7] = np.nan
    layers = dict(zip(NAMES[::-1], values.transpose(2, 0, 1)[::-1], strict=True))
    layers = {name: (("time", "y", "x"), layer[None]) for name, layer in layers.items()}
    data = xr.Dataset(layers | {"SCL": (("time", "y", "x"), classes[None])})
    packing = {"dtype": "i2", "scale_factor": 1e-4, "add_offset": -0.1, "_FillValue": -999}

    def write(data, name):
        options = {"encoding": dict.fromkeys(NAMES, packing)}
        if form == "netcdf":
            data.to_netcdf(name, engine="scipy", **options)
        else:
            data.to_zarr(name, zarr_format=form, **options)
        return name

    clear = (classes == 4) & np.isfinite(values[..., 0])
    assert_holds(hsu_cli.read_cube(write(data, "one")), CUBE, clear, 1e-4)
    hsu("unmix one -r 3 -o out")
    hsu("rerun out -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("out"))
    assert "date" in hsu("info", write(xr.concat([data] * 3, "time"), "three"), status=2).err
