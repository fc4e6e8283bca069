"""NetCDF by the CF conventions, sidecars, and the rasters that GDAL reads for us."""

import struct
from pathlib import Path

import h5py
import hdf5plugin
import numpy as np
import pytest
import rasterio
import scipy.io

from tests.support.files import open_maps, write_envi, write_geotiff
from tests.support.runs import load, notes_of
from tests.support.small_scenes import small_scene

CUBE = small_scene()[0]
PLANES = CUBE.transpose(2, 0, 1)
NM = 450 + 62.5 * np.arange(24)
X = 402015 + 30.0 * np.arange(19)
Y = 5309985 - 30.0 * np.arange(14)
UTM = (30, 0, 402000, 0, -30, 5310000)
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(*UTM)}
MERCATOR = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 15.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "false_easting": 500000.0,
    "false_northing": 0.0,
}


def write_netcdf(values, axes, mapping=None, storage=None, **attributes):
    """Write a variable on named axes. An axis that is a size has no coordinate variable."""
    with h5py.File("s.nc", "w") as file:
        variable = file.create_dataset("r", data=values, **storage or {})
        for dimension, (name, axis) in zip(variable.dims, axes.items(), strict=True):
            if isinstance(axis, int):
                scale = file.create_dataset(name, data=np.zeros(axis, "f4"))
                scale.make_scale("This is a netCDF dimension but not a netCDF variable.")
            else:
                scale = file.create_dataset(name, data=axis)
                scale.make_scale(name)
            dimension.attach_scale(scale)
        if mapping:
            file.create_dataset("crs", data=0).attrs.update(mapping)
            variable.attrs["grid_mapping"] = np.bytes_("crs")
        variable.attrs.update(attributes)
    return "s.nc"


@pytest.mark.parametrize(
    ("values", "axes"),
    [
        (PLANES, {"z": 24, "y": Y, "x": X}),
        (PLANES[None, :, ::-1], {"time": 1, "band": 24, "y": Y[::-1], "x": X.astype("f4")}),
        (CUBE.transpose(1, 0, 2), {"x": X, "y": Y, "wavelength": 24}),
    ],
)
def test_a_grid_is_kept_north_up_whichever_way_it_is_stored(hsu, values, axes):
    stale = {"GeoTransform": "0 30 0 0 0 -30", "crs_wkt": rasterio.CRS.from_epsg(32633).to_wkt()}
    cube = load(write_netcdf(values, axes, stale))
    np.testing.assert_array_equal(cube.data, CUBE)
    assert (cube.info.georeference.transform, cube.info.bands.wavelengths) == (UTM, None)
    assert hsu("info s.nc --json").json["crs"] == "EPSG:32633"
    np.testing.assert_array_equal(load("s.nc", window="2:5,3:").data, CUBE[2:5, 3:])


def test_classic_netcdf_with_a_crs_in_parameters(hsu):
    with scipy.io.netcdf_file("s.nc", "w") as file:
        for name, values in (("wavelength", NM), ("y", Y), ("x", X)):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        mapping = file.createVariable("crs", "i", ())
        for name, value in MERCATOR.items():
            setattr(mapping, name, value)
        file.createVariable("r", "f", ("wavelength", "y", "x"))[:] = PLANES
        file.variables["r"].grid_mapping = "crs"
    cube = load("s.nc")
    np.testing.assert_array_equal(cube.data, CUBE)
    assert rasterio.CRS.from_wkt(cube.info.georeference.crs).to_dict()["proj"] in ("utm", "tmerc")
    assert (cube.info.georeference.transform, cube.info.bands.wavelengths[0]) == (UTM, 450)


def test_a_grid_that_is_dropped_is_warned_of(hsu):
    write_netcdf(PLANES, {"band": 24, "y": Y**4, "x": X + np.arange(19) ** 2}, MERCATOR)
    report = hsu("info s.nc --json").json
    assert report["warning_codes"] == ["georeference"]
    assert "evenly spaced" in report["warnings"][0]


@pytest.mark.parametrize(
    ("invalid", "attributes"),
    [
        (20000, {"valid_range": np.int16([0, 10000])}),
        (-5, {"valid_min": np.int16(0)}),
        (20000, {"valid_max": 1.0}),
        (-1, {"_Unsigned": "true", "missing_value": np.int16(-1)}),
    ],
)
def test_invalid_values_are_masked(hsu, invalid, attributes):
    counts = (PLANES * 1e4).round().astype("i2")
    counts[3, 5, 6] = invalid
    cube = load(
        write_netcdf(counts, {"band": 24, "y": 14, "x": 19}, scale_factor=1e-4, **attributes)
    )
    assert np.argwhere(~cube.valid).tolist() == [[5, 6]]
    np.testing.assert_allclose(cube.data[cube.valid], CUBE[cube.valid], atol=1e-4)


def test_packed_wavelengths_a_plugins_filter_and_a_file_left_open(hsu):
    axes = {"wavelength": np.arange(24, dtype="i2"), "y": 14, "x": 19}
    with h5py.File(write_netcdf(PLANES, axes, storage=hdf5plugin.Zstd()), "a") as file:
        file["wavelength"].attrs.update(scale_factor=62.5, add_offset=450.0)
    np.testing.assert_array_equal(load("s.nc").info.bands.wavelengths, NM)
    with h5py.File("open.h5", "w", libver="latest") as file:
        file["cube"] = CUBE
        file.flush()
        Path("left.h5").write_bytes(Path("open.h5").read_bytes())
    np.testing.assert_array_equal(load("left.h5").data, CUBE)
    assert "h5clear" in notes_of("left.h5")


def test_a_variable_a_band_is_stacked_by_wavelength_each_with_its_own_packing(hsu):
    with h5py.File("s.nc", "w") as file:
        for band, centre in enumerate(NM):
            file[f"rhot_{centre:.0f}"] = PLANES[band] + 1
            dataset = file.create_dataset(f"rhos_{centre:.0f}", data=PLANES[band] / (band + 1))
            dataset.attrs.update(wavelength=centre, scale_factor=band + 1.0)
    cube = load("s.nc")
    np.testing.assert_allclose(cube.data, CUBE, rtol=1e-6)
    np.testing.assert_array_equal(cube.info.bands.wavelengths, NM)
    np.testing.assert_array_equal(load("s.nc", variable="rhot").data, CUBE + 1)


def test_a_cube_that_was_never_written_is_refused_at_once(hsu):
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("cube", (20_000, 20_000, 200), "f4", chunks=(64, 64, 200))
    assert "never written" in hsu("unmix s.h5 -o out", status=2).err


def test_an_object_beside_the_cube_in_a_mat_file_is_passed_over(hsu):
    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    scipy.io.savemat("s.mat", {"cube": CUBE})
    flags = element(6, struct.pack("<II", 17, 0))
    texts = (b"when", b"MCOS", b"datetime")
    inner = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 1, 1))
    inner = element(14, inner + element(1, b"") + element(6, bytes(4)))
    opaque = element(14, flags + b"".join(element(1, text) for text in texts) + inner)
    content = Path("s.mat").read_bytes()
    Path("s.mat").write_bytes(content[:128] + opaque + content[128:])
    np.testing.assert_array_equal(load("s.mat").data, CUBE)


@pytest.mark.parametrize("form", ["{1} Nanometers", "Resize (Band {0}:x) ({2:f})", "{1}"])
def test_wavelengths_in_the_bands_names(hsu, form):
    names = [form.format(number, centre, centre / 1000) for number, centre in enumerate(NM, 1)]
    write_geotiff("s.tif", CUBE, lambda dataset: setattr(dataset, "descriptions", names))
    for path in ("s.tif", write_envi("e.hdr", CUBE, band_names=names)):
        np.testing.assert_allclose(load(path).info.bands.wavelengths, NM)
    years = write_envi("e.hdr", CUBE, band_names=list(range(2000, 2024)))
    assert load(years).info.bands.wavelengths is None


def test_an_aux_xml_gives_wavelengths_and_overrules_a_tiffs_no_data(hsu):
    listed = f'<MDI key="wavelength">{{{", ".join(map(str, NM))}}}</MDI>'
    fill = '<PAMRasterBand band="1"><NoDataValue>7</NoDataValue></PAMRasterBand>'
    for path in (
        write_envi("e.hdr", CUBE).with_suffix(".img"),
        write_geotiff("s.tif", CUBE, nodata=9),
    ):
        text = f'<PAMDataset><Metadata domain="ENVI">{listed}</Metadata>{fill}</PAMDataset>'
        Path(f"{path}.aux.xml").write_text(text)
        np.testing.assert_array_equal(load(path).info.bands.wavelengths, NM)
    assert load("s.tif").info.nodata == (7,)


def test_alpha_masks_but_a_fourth_band_that_is_only_called_so_is_data(hsu):
    image = (CUBE[..., ::6] * 300).astype("u1")
    assert load(write_geotiff("s.tif", image)).data.shape[2] == 4
    image[..., 3] = 255 * (np.arange(19) > 2)
    cube = load(write_geotiff("s.tif", image))
    assert (cube.data.shape[2], int(cube.valid.sum())) == (3, 14 * 16)


def test_lerc_keeps_its_nan_and_a_rotated_pole_its_crs(hsu):
    pole = "+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p=40 +lon_0=10 +datum=WGS84"
    holed = CUBE.copy()
    holed[2, 3, 4] = np.nan
    grid = {"crs": pole, "transform": rasterio.Affine(0.1, 0, 1, 0, -0.1, 2)}
    write_geotiff("s.tif", holed, compress="lerc", interleave="band", nodata=np.nan, **grid)
    assert np.argwhere(~load("s.tif").valid).tolist() == [[2, 3]]
    hsu("unmix s.tif -r 3 -o out")
    with rasterio.open("out/abundances.tif") as maps:
        assert maps.crs == rasterio.CRS.from_user_input(pole)


@pytest.mark.parametrize(
    ("driver", "name"), [("EHdr", "s.bil"), ("HFA", "s.img"), ("PCIDSK", "s.pix")]
)
def test_other_rasters_come_through_gdal_with_their_grid(hsu, driver, name):
    with rasterio.open(name, "w", driver, 19, 14, 24, dtype="float32", **GRID) as dataset:
        dataset.write(PLANES)
    for path in (name, *Path().glob("*.hdr")):
        cube = load(path)
        np.testing.assert_array_equal(cube.data, CUBE)
        assert cube.info.georeference.transform == UTM
    Path(name).write_bytes(Path(name).read_bytes()[:20_000])
    assert "truncated" in hsu("info", name, status=2).err


def test_a_vrt_draws_on_local_files_alone_and_they_are_recorded(hsu):
    write_geotiff("s.tif", CUBE)
    band = '<VRTRasterBand dataType="Float32" band="{0}"><SimpleSource><SourceFilename '
    band += 'relativeToVRT="1">s.tif</SourceFilename><SourceBand>{0}</SourceBand></SimpleSource>'
    bands = "".join(band.format(number) + "</VRTRasterBand>" for number in range(1, 9))
    text = f'<VRTDataset rasterXSize="19" rasterYSize="14">{bands}</VRTDataset>'
    Path("s.vrt").write_text(text)
    cube = load("s.vrt")
    np.testing.assert_array_equal(cube.data, CUBE[..., :8])
    assert [path.name for path in cube.info.files] == ["s.vrt", "s.tif"]
    Path("s.vrt").write_text(text.replace("s.tif", "/vsimem/s.tif"))
    assert "not a local file" in hsu("info s.vrt", status=2).err


@pytest.mark.parametrize(
    ("zone", "northing", "code"),
    [("33T", 5310000, 32633), ("33G", 5310000, 32733), ("33S", 8e6, 32733), ("33", 5e6, 32633)],
)
def test_a_utm_zone_with_a_letter_keeps_its_datum(hsu, zone, northing, code):
    write_envi("s.hdr", CUBE, map_info=f"{{UTM, 1, 1, 402000, {northing}, 30, 30, {zone}, WGS-84}}")
    hsu("unmix s.hdr -r 3 -o out")
    with open_maps("out") as maps:
        assert maps.crs.to_epsg() == code


def test_a_rotated_grid_keeps_its_tie_point(hsu):
    info = "{UTM, 6, 4, 402000, 5310000, 30, 30, 33, North, WGS-84, rotation=25}"
    hsu("unmix", write_envi("s.hdr", CUBE, map_info=info), "-r 3 -o out")
    with open_maps("out") as maps:
        np.testing.assert_allclose(maps.xy(3, 5, offset="ul"), (402000, 5310000), atol=1e-3, rtol=0)


def test_smoothed_fill_is_masked(hsu):
    factors = np.linspace(0.95, 1.05, 24)
    cube = CUBE.copy()
    cube[0] = -0.9999 * factors
    assert not load(write_envi("s.hdr", cube, smoothing_factors=factors)).valid[0].any()


@pytest.mark.parametrize(
    ("fields", "status", "cause"),
    [
        ({"data_type": 3}, 0, "look like floats"),
        ({"samples": 14, "lines": 19}, 0, "were swapped"),
        ({"file_type": "HDF Scientific Data"}, 2, "holds no raw values"),
    ],
)
def test_a_header_that_misdescribes_its_data_does_not_pass_in_silence(hsu, fields, status, cause):
    assert cause in hsu("info", write_envi("s.hdr", CUBE, **fields), status=status).err


def test_no_file_is_decoded_by_anothers_header(hsu):
    write_envi("s.hdr", CUBE)
    Path("s.dbf").write_bytes(bytes(range(256)) * 200)
    assert "describes s.img" in hsu("info s.dbf", status=2).err
