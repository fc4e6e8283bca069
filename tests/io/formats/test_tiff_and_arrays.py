"""TIFF, MAT, NumPy and HDF5 files as people save them."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import scipy.io
import tifffile

from hsu_cli.base.errors import HsuError
from tests.support.files import read_maps, write_envi, write_geotiff
from tests.support.paths import SAMPLE
from tests.support.runs import load, notes_of

CUBE = read_maps(SAMPLE.parent, "scene")[:36, :41, ::3].copy()
PLANES = np.ascontiguousarray(CUBE.transpose(2, 0, 1))
CENTRES = 400 + 25.0 * np.arange(27)
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
pytestmark = pytest.mark.usefixtures("hsu")


def assert_reads(path, **options):
    np.testing.assert_array_equal(load(path, **options).data, CUBE)
    np.testing.assert_array_equal(
        load(path, window="15:35,3:20", **options).data, CUBE[15:35, 3:20]
    )


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"compress": "lzw", "predictor": 3, "blockysize": 5},
        {"compress": "zstd", "bigtiff": "yes", **TILES},
        {"compress": "deflate", "predictor": 3, "endianness": "big"},
        {"compress": "packbits"},
        {"compress": "lerc", **TILES},
        {"endianness": "big", **TILES},
        {"edit": lambda dataset: dataset.build_overviews([2, 4])},
    ],
)
def test_tiffs_from_gdal(options, interleave):
    path = write_geotiff("s.tif", CUBE, interleave=interleave, **options)
    with rasterio.open(path) as file:
        if not np.array_equal(file.read(1), CUBE[..., 0]):
            pytest.skip("this GDAL cannot read its own file: its libtiff writes this kind wrongly")
    assert_reads(path)


@pytest.mark.parametrize(
    ("array", "options"),
    [
        (CUBE, {}),
        (PLANES, {}),
        (CUBE, {"metadata": None}),
        (PLANES, {"metadata": None, "compression": "zlib"}),
        (PLANES, {"imagej": True, "metadata": {"axes": "ZYX"}}),
        (PLANES, {"imagej": True, "truncate": True}),
        (PLANES, {"ome": True, "metadata": {"axes": "CYX"}}),
    ],
)
def test_stacks_from_tifffile_whole_and_cut_short(array, options):
    tifffile.imwrite("s.tif", array, **options)
    assert_reads("s.tif")
    Path("s.tif").write_bytes(Path("s.tif").read_bytes()[: Path("s.tif").stat().st_size // 2])
    with pytest.raises(HsuError, match="truncated"):
        load("s.tif")


def test_bands_appended_one_by_one_and_cut_between_pages():
    for band, plane in enumerate(PLANES):
        tifffile.imwrite("s.tif", plane, append=True)
        if band == 12:
            half = Path("s.tif").stat().st_size
    assert_reads("s.tif")
    Path("s.tif").write_bytes(Path("s.tif").read_bytes()[:half])
    with pytest.raises(HsuError, match="truncated"):
        load("s.tif")


def test_a_time_series_of_cubes_is_refused():
    tifffile.imwrite("s.tif", np.stack([PLANES] * 2), imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(HsuError, match="several cubes"):
        load("s.tif")


@pytest.mark.parametrize(
    ("dtype", "fill", "tag"),
    [
        ("i2", 32767, "32767"),
        ("i2", -9999, "-9999.0"),
        ("f4", np.finfo("f4").min, "-3.40282e+38"),
        ("f4", 0.1, "0.1"),
    ],
)
def test_gdal_nodata(dtype, fill, tag):
    stored = (PLANES * 1000).astype(dtype)
    stored[:, :2] = fill
    tifffile.imwrite(
        "s.tif", stored, planarconfig="separate", extratags=[(42113, "s", 0, tag, True)]
    )
    assert (~load("s.tif").valid).sum() == 2 * 41


def test_absent_tiles_are_no_data():
    stored = (CUBE * 1000).astype("i2")
    stored[:16, :16] = 32767
    write_geotiff("s.tif", stored, nodata=32767, sparse_ok=True, **TILES)
    assert (~load("s.tif").valid).sum() == 256


@pytest.mark.parametrize("internal", [True, False])
def test_masks(internal):
    wanted = np.random.default_rng(0).random((36, 41)) > 0.2
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        write_geotiff("s.tif", CUBE, lambda dataset: dataset.write_mask(wanted))
    np.testing.assert_array_equal(load("s.tif").valid, wanted)
    np.save("left.npy", np.broadcast_to(np.arange(41) < 30, (36, 41)))
    np.testing.assert_array_equal(
        load("s.tif", mask="left.npy", window="2:,:").valid, (wanted & np.load("left.npy"))[2:]
    )
    with pytest.raises(HsuError, match="one band of 36 x 41"):
        load("s.tif", mask="s.tif")


def test_an_alpha_band_is_a_mask_and_no_data():
    opaque = np.broadcast_to(np.arange(41) > 3, (1, 36, 41))
    kinds = ["unspecified"] * 26 + ["unassalpha"]
    tifffile.imwrite(
        "s.tif",
        np.vstack([PLANES, opaque]),
        photometric="minisblack",
        planarconfig="separate",
        extrasamples=kinds,
    )
    np.testing.assert_array_equal(load("s.tif").data, CUBE * opaque[0, ..., None])


def test_the_header_of_an_envi_copy_does_not_describe_the_tiff():
    write_envi("s.hdr", CUBE * 5, data="s.bil", reflectance_scale_factor=5)
    assert_reads(write_geotiff("s.tif", CUBE))


def test_gdal_scale_offset_and_wavelengths():
    def describe(dataset):
        dataset.scales, dataset.offsets = [0.5] * 27, [-1] * 27
        for band, centre in enumerate(CENTRES, 1):
            dataset.update_tags(band, wavelength=centre / 1000, wavelength_units="Micrometers")

    cube = load(write_geotiff("s.tif", 2 * (CUBE + 1), describe))
    np.testing.assert_allclose(cube.data, CUBE, atol=1e-6)
    np.testing.assert_allclose(cube.info.bands.wavelengths, CENTRES)


def test_a_header_and_a_world_file_beside_a_tiff():
    write_geotiff("s.tif", CUBE)
    write_envi("s.hdr", CUBE, data="unused", file_type="TIFF", wavelength=CENTRES)
    Path("s.tfw").write_text("2\n0\n0\n-2\n101\n499\n")
    for path in ("s.tif", "s.hdr"):
        assert_reads(path)
        assert load(path).info.bands.wavelengths[0] == 400
        assert load(path).info.georeference.transform == (2, 0, 100, 0, -2, 500)


@pytest.mark.parametrize(
    "array", [CUBE, PLANES, CUBE.transpose(0, 2, 1), np.asfortranarray(CUBE), CUBE.astype(">f8")]
)
def test_npy_in_any_order(array):
    np.save("s.npy", array)
    assert_reads("s.npy")
    assert "--band-axis" in notes_of("s.npy")


def test_an_array_that_gives_no_clue_gets_a_warning_and_the_flag_settles_it(hsu):
    np.save("s.npy", np.random.default_rng(0).random((20, 30, 40)))
    assert "--band-axis" in hsu("info s.npy --json").json["warnings"][0]
    facts = hsu("info s.npy --band-axis 0 --json").json
    assert (facts["bands"], facts["warnings"]) == (20, [])


class Payload:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled():
    np.save("s.npy", np.array([Payload()]))
    with pytest.raises(HsuError, match="pickled"):
        load("s.npy")
    np.savez("s.npz", wavelengths=np.array([Payload()]), cube=CUBE)
    assert_reads("s.npz")
    assert not Path("unpickled").exists()


@pytest.mark.parametrize(
    "variables",
    [
        {"cube": CUBE, "labels": np.ones((36, 41)), "rgb": CUBE[..., :3]},
        {"scene": {"data": PLANES, "wavelength": CENTRES}},
        {"Y": CUBE.reshape(-1, 27, order="F").T, "nRow": np.uint8(36), "nCol": np.uint8(41)},
        {"Y": CUBE.reshape(-1, 27), "H": 36, "W": 41},
    ],
)
def test_mat_5(variables):
    scipy.io.savemat("s.mat", variables, do_compression=True)
    assert_reads("s.mat")


def test_mat_73_with_two_cubes(hsu):
    with h5py.File("s.mat", "w", userblock_size=512) as file:
        file["scene/clean"], file["scene/noisy"] = CUBE.T, CUBE.T + 1
    with Path("s.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert "--variable" in hsu("info s.mat", status=2).err
    assert "scene/noisy" in hsu("info s.mat --variable other", status=2).err
    assert_reads("s.mat", variable="clean")


def test_netcdf_in_emits_layout():
    stored = np.round((CUBE - 0.1) * 1e4).astype("i2")
    stored[0] = -9999
    with h5py.File("s.nc", "w") as file:
        cube = file.create_dataset(
            "reflectance", data=stored, chunks=(8, 8, 27), compression="gzip"
        )
        cube.attrs.update(_FillValue=np.int16([-9999]), scale_factor=1e-4, add_offset=0.1)
        file["sensor_band_parameters/wavelengths"] = CENTRES
        file["sensor_band_parameters/good_wavelengths"] = np.arange(27) != 5
        file["location/lon"] = np.zeros((36, 41))
    cube = load("s.nc")
    np.testing.assert_allclose(cube.data[1:], np.delete(CUBE, 5, 2)[1:], atol=6e-5)
    np.testing.assert_array_equal(cube.info.bands.wavelengths, np.delete(CENTRES, 5))
    assert not cube.valid[0].any()


@pytest.mark.parametrize("shape", [(10**6, 10**6, 200), (200, 10**8)])
def test_an_absurd_declared_size_is_refused_without_reading(hsu, shape):
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("cube", shape, "f4", chunks=(8,) * len(shape))
        file["nRow"] = file["nCol"] = 10**4
    assert "limit" in hsu("info s.h5", status=2).err


@pytest.mark.parametrize("name", ["s.npy", "s.npz", "s.mat", "s.h5", "s.tif"])
def test_files_cut_short_or_of_another_kind_are_refused(hsu, name):
    np.save("s.npy", CUBE)
    np.savez("s.npz", cube=CUBE)
    scipy.io.savemat("s.mat", {"cube": CUBE})
    write_geotiff("s.tif", CUBE)
    with h5py.File("s.h5", "w") as file:
        file["cube"] = CUBE
    Path(name).write_bytes(Path(name).read_bytes()[:50_000])
    assert "truncated" in hsu("info", name, status=2).err
    Path(name).write_text("<html>Please sign in</html>")
    assert "is not a" in hsu("info", name, status=2).err
