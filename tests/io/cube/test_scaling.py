"""Scales and offsets that the values bear out, correct or contradict."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from tests.support import sentinel2
from tests.support.files import read_maps, read_run, write_envi, write_geotiff
from tests.support.small_scenes import land_spectra, landscape

pytestmark = pytest.mark.usefixtures("hsu")  # For its working folder.

BANDS = {"B02": 492, "B03": 560, "B04": 665, "B08": 833, "B11": 1614, "B12": 2202}
NM = list(BANDS.values())
OLI = [482, 561, 655, 865, 1609, 2201]
CAMERA = np.linspace(420, 2400, 30)
CUBE, MAPS = landscape(NM)
GRID = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 402000, 0, -30, 5310000)}
NOISE = np.random.default_rng(1).normal(0, 0.001, CUBE.shape)


def counts(reflectance, scale=1e-4, offset=0.0):
    return np.round((reflectance - offset) / scale).clip(1).astype("u2")


def write_header(stored, scales=None, offset=0, centres=NM):
    fields = {"wavelength": list(centres), "wavelength_units": "nm"}
    if scales is not None:
        fields["data_gain_values"] = np.broadcast_to(scales, len(centres)).tolist()
        fields["data_offset_values"] = np.broadcast_to(offset, len(centres)).tolist()
    write_envi("s.hdr", stored, **fields)
    return "s.hdr"


def write_stack(stored, scales, offset, names=tuple(BANDS)):
    def describe(dataset):
        dataset.descriptions = names
        dataset.scales = np.broadcast_to(scales, 6).tolist()
        dataset.offsets = np.broadcast_to(offset, 6).tolist()

    return write_geotiff("s.tif", stored, describe)


def write_download(stored, scales=None, offset=0, properties=None):
    Path("p").mkdir()
    assets = {}
    for band, name in enumerate(BANDS):
        write_geotiff(f"p/{name}.tif", stored[..., band : band + 1], **GRID)
        assets[name] = {"href": f"{name}.tif"}
        if scales is not None and (scale := np.broadcast_to(scales, 6)[band]) != 1:
            declared = {"scale": scale, "offset": float(np.broadcast_to(offset, 6)[band])}
            assets[name]["raster:bands"] = [declared]
    Path("p/item.json").write_text(json.dumps({"properties": properties or {}, "assets": assets}))
    return "p"


def write_library(centres=NM, factor=1):
    rows = np.c_[centres, factor * land_spectra(centres)]
    np.savetxt("t.csv", rows, delimiter=",", header="wavelength,crop,loam,lake", comments="")


def assert_reads_as(path, expected, **options):
    cube = hsu_cli.read_cube(path, **options)
    assert cube.valid.all()
    np.testing.assert_allclose(cube.data, expected, atol=0.004)
    return cube


def refusal(path, **options):
    with pytest.raises(hsu_cli.HsuError) as error:
        hsu_cli.read_cube(path, **options)
    return error.value


every_way_in = pytest.mark.parametrize("write", [write_header, write_stack, write_download])


@every_way_in
@pytest.mark.parametrize(("scale", "offset"), [(1e-4, -0.1), (2.75e-5, -0.2)])
@pytest.mark.parametrize("is_removed", [False, True])
def test_an_offset_is_applied_once(write, scale, offset, is_removed):
    stored = counts(CUBE, scale, 0 if is_removed else offset)
    assert_reads_as(write(stored, scale, offset), CUBE)


def test_an_offset_in_counts_is_applied_once():
    cube = hsu_cli.read_cube(write_header(counts(CUBE), 1, -1000))
    np.testing.assert_array_equal(cube.data, counts(CUBE))


LAKE = land_spectra(NM)[:, 2] + NOISE
DARK_SCENES = {
    "water": LAKE,
    "overcorrected water": LAKE - 0.025,
    "shade": 0.1 * CUBE,
    "overcorrected blue": CUBE - [0.09, 0.09, 0, 0, 0, 0],
}


@pytest.mark.parametrize("scene", DARK_SCENES)
def test_a_dark_scene_keeps_its_offset(scene):
    values = DARK_SCENES[scene]
    assert_reads_as(write_header(counts(values, offset=-0.1), 1e-4, -0.1), values)


def test_open_water_may_have_lost_its_offset_too():
    assert_reads_as(write_header(counts(LAKE), 1e-4, -0.1), LAKE)


def test_undeclared_fill_and_packed_signed_values_prove_nothing():
    stored = counts(CUBE, offset=-0.1)
    stored[:8, :, 2:] = 0
    assert_reads_as(write_header(stored, 1e-4, -0.1), 1e-4 * stored - 0.1)
    for offset, signed in ((-0.1873, CUBE - 0.18), (-1, CUBE - 0.7)):
        assert_reads_as(write_header(counts(signed, offset=offset), 1e-4, offset), signed)


def test_a_few_impossible_pixels_leave_the_offset_to_the_user():
    stored = counts(CUBE, offset=-0.1)
    stored[0, :20] = counts(LAKE[0, :20])
    path = write_header(stored, 1e-4, -0.1)
    assert "--offset 0" in str(refusal(path))
    assert "--offset -0.1" in str(refusal(path))
    assert_reads_as(path, 1e-4 * stored - 0.1, offset=-0.1)


def test_counts_of_another_kind_than_declared_are_refused_with_their_scale():
    path = write_header(counts(CUBE), 2.75e-5, -0.2, OLI)
    assert "--scale 0.0001 --offset 0" in str(refusal(path))
    assert_reads_as(path, CUBE, scale=1e-4, offset=0)


def test_a_given_offset_that_was_removed_is_refused_only_for_a_satellite():
    assert refusal(write_header(counts(CUBE)), scale=1e-4, offset=-0.1).code == "offset"
    values = landscape(CAMERA)[0]
    path = write_header(counts(values), centres=CAMERA)
    cube = assert_reads_as(path, values - 0.1, scale=1e-4, offset=-0.1)
    assert "offset" in [note.code for note in cube.info.notes]


@every_way_in
@pytest.mark.parametrize("offset", [0, -0.1])
def test_values_that_were_scaled_are_not_scaled_again(write, offset):
    assert_reads_as(write(CUBE.astype("f4"), 1e-4, offset), CUBE)


def test_scaled_values_that_may_hold_the_offset_are_refused():
    path = write_header(CUBE.astype("f4") + 0.1, 1e-4, -0.1)
    assert refusal(path).code == "offset"
    assert_reads_as(path, CUBE, offset=-0.1)


@every_way_in
@pytest.mark.parametrize("offset", [0, -0.1])
@pytest.mark.parametrize("options", [{}, {"scale": 1e-4}])
def test_bands_that_lack_the_scale_take_that_of_the_others(write, offset, options):
    is_bare = np.array([0, 0, 0, 1, 1, 0], bool)
    declared = np.where(is_bare, 1, 1e-4), np.where(is_bare, 0, offset)
    assert_reads_as(write(counts(CUBE, offset=offset), *declared), CUBE, **options)


def test_bands_that_are_reflectance_need_no_scale_but_cannot_lend_one():
    stored = np.dstack([counts(CUBE[..., :4]), CUBE[..., 4:]]).astype("f4")
    assert_reads_as(write_stack(stored, [1e-4] * 4 + [1, 1], 0), CUBE)
    assert "--drop-bands 1-4" in str(refusal(write_stack(stored, 1, 0)))


def test_a_bare_band_is_refused_if_its_scale_is_not_evident():
    scales = np.array([1e-4, 2e-5, 1e-4, 1e-4, 1e-4, 1e-4])
    path = write_header(counts(CUBE, scales), [*scales[:5], 1])
    assert "--drop-bands 6" in str(refusal(path))
    stored = np.dstack([counts(CUBE[..., :5]), counts(0.03 + NOISE[..., 5])])
    assert refusal(write_stack(stored, [1e-4] * 5 + [1], 0, [""] * 6)).code == "units"


@pytest.mark.parametrize(("baseline", "offset"), [("03.01", 0), ("05.11", -0.1)])
def test_an_item_with_only_a_baseline_declares_the_scaling(baseline, offset):
    properties = {"s2:processing_baseline": baseline}
    assert_reads_as(write_download(counts(CUBE, offset=offset), properties=properties), CUBE)


@pytest.mark.parametrize(
    ("centres", "scale", "offset", "tried", "advice"),
    [
        (NM, 1e-3, 0, "", "--scale 0.001"),
        (NM, 1e-3, 0, "--scale 0.0001", "--scale 0.001"),
        (NM, 1e-4, 0, "", "--scale 0.0001"),
        (NM, 1e-4, 0, "--scale 0.001", "--scale 0.0001"),
        (NM, 1e-4, -0.1, "", "--scale 0.0001 --offset -0.1"),
        (NM, 1e-4, -0.1, "--scale 0.0001", "--scale 0.0001 --offset -0.1"),
        (OLI, 2.75e-5, -0.2, "", "--scale 0.0000275 --offset -0.2"),
        (CAMERA, 1e-2, 0, "", "--scale 0.01"),
        (CAMERA, 1e-4, 0, "", "--scale 0.0001"),
    ],
)
def test_land_cover_is_refused_with_the_flags_that_help(hsu, centres, scale, offset, tried, advice):
    write_header(counts(landscape(centres)[0], scale, offset), centres=centres)
    message = " ".join(hsu("unmix s.hdr --cover -o out", tried, status=2).err.split())
    assert f"give {advice}" in message
    assert "or --scale" not in message
    assert ("Sentinel" in message) == (offset == -0.1)
    assert ("Landsat" in message) == (offset == -0.2)


@pytest.mark.parametrize("values", [LAKE, 0.3 * LAKE, 0.25 * CUBE], ids=["lake", "sea", "shade"])
def test_a_dark_scene_has_land_cover(hsu, values):
    write_header(counts(values, offset=-0.1), 1e-4, -0.1)
    hsu("unmix s.hdr --cover -o out")
    assert not {"units", "offset"} & set(read_run("out")["warning_codes"])


def test_land_cover_tells_an_offset_left_in_from_a_desert(hsu):
    write_header(CUBE.astype("f4") + 0.1)
    assert "--offset -0.1" in hsu("unmix s.hdr --cover -o out", status=2).err
    write_header((1.3 * land_spectra(NM)[:, 1] + NOISE).astype("f4"))
    hsu("unmix s.hdr --cover -o out")


def test_thousandths_that_are_declared_otherwise_do_not_meet_a_library(hsu):
    write_header(counts(CUBE, 1e-3), 1e-4)
    write_library()
    assert "--scale 0.001" in hsu("info s.hdr").err
    run = "unmix s.hdr --endmembers t.csv --method fcls -o out"
    assert "--scale 0.001" in hsu(run, status=2).err
    hsu(run, "--scale 0.001")
    assert np.abs(read_maps("out") - MAPS).mean() < 0.01


def test_open_water_leaves_a_library_of_reflectance_as_it_is(hsu):
    write_header(counts(LAKE, offset=-0.1), 1e-4, -0.1)
    write_library()
    assert "divided" not in hsu("unmix s.hdr --endmembers t.csv --method fcls -o out").err
    assert read_maps("out")[..., 2].min() > 0.98


def test_an_offset_in_other_data_is_named_by_its_value_and_no_satellite(hsu):
    write_header(counts(landscape(CAMERA)[0], offset=-0.15), 1e-4, 0.05, CAMERA)
    write_library(CAMERA)
    message = " ".join(hsu("unmix s.hdr --endmembers t.csv --method fcls -o out").err.split())
    assert float(message.split("give --offset ")[1].split()[0].rstrip(".")) == pytest.approx(
        -0.15, abs=0.01
    )
    assert "Sentinel" not in message


def write_tile(level, suffix="jp2", offset=-1000):
    """Write a product as SAFE, and the same files as AWS lays them out."""
    sentinel2.write_product(Path("a.SAFE"), sentinel2.landscape(60), level, offset, suffix)
    for file in Path("a.SAFE").rglob(f"*.{suffix}"):
        folder = {"QI_DATA": "qi", "IMG_DATA": "."}.get(file.parent.name, file.parent.name)
        name = "CLASSI_B00" if folder == "qi" else file.stem.split("_")[1]
        Path("tile", folder).mkdir(parents=True, exist_ok=True)
        shutil.copy(file, f"tile/{folder}/{name}.{suffix}")
    Path("tile/qi").mkdir(exist_ok=True)
    Path("tile/qi/DETFOO_B02.jp2").touch()
    shutil.copy(f"a.SAFE/MTD_MSIL{level}.xml", "tile/product_metadata.xml")
    return hsu_cli.read_cube("a.SAFE")


@pytest.mark.parametrize("level", ["2A", "1C"])
def test_a_tile_from_aws_is_read_as_its_product(level):
    product = write_tile(level, "tif")
    for path in ("tile", "tile/product_metadata.xml", shutil.make_archive("t", "zip", "tile")):
        tile = hsu_cli.read_cube(path)
        np.testing.assert_array_equal(tile.data, product.data)
        np.testing.assert_array_equal(tile.valid, product.valid)


def test_a_folder_within_a_product_has_its_scaling():
    product = write_tile("2A", "tif")
    for path in ("tile/R20m", "a.SAFE/GRANULE/L2A/IMG_DATA/R20m"):
        np.testing.assert_array_equal(hsu_cli.read_cube(path).data[..., 0], product.data[..., 0])


@pytest.mark.parametrize(
    "names", [list(BANDS), ["blue", "green", "red", "nir", "swir16", "swir22"]]
)
@pytest.mark.parametrize("is_applied", [False, True])
def test_loose_bands_take_the_metadata_unless_their_item_overrules_it(names, is_applied):
    bright = CUBE + 0.15  # So that the values prove nothing.
    stored = counts(bright, offset=0 if is_applied else -0.1)
    write_download(stored, properties={"earthsearch:boa_offset_applied": is_applied})
    for band, name in zip(BANDS, names, strict=True):
        Path(f"p/{band}.tif").rename(f"p/{name}.tif")
    offsets = "".join(f'<BOA_ADD_OFFSET band_id="{n}">-1000</BOA_ADD_OFFSET>' for n in range(13))
    Path("p/product_metadata.xml").write_text(
        "<n1:Level-2A_User_Product><BOA_QUANTIFICATION_VALUE>10000</BOA_QUANTIFICATION_VALUE>"
        f"{offsets}</n1:Level-2A_User_Product>"
    )
    assert_reads_as("p", bright)


def test_another_makers_metadata_is_passed_over():
    write_download(CUBE.astype("f4"))
    Path("p/product_metadata.xml").write_text("<camera/>")
    assert_reads_as("p", CUBE)


def test_a_folder_of_quality_layers_alone_is_refused():
    Path("p").mkdir()
    for number in (1, 2, 3):
        write_geotiff(f"p/qa{number}.tif", counts(CUBE[..., :1]), **GRID)
    assert refusal("p").code == "no-bands"
