"""`hsu apply` reads a cube as its result's cube was read, as far as that is right."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.options.request import INPUT_OPTIONS
from hsu_cli.pipeline.jobs import inherit
from hsu_cli.spectra.sensors import LANDSAT_OLI, SENTINEL_2
from tests.support.files import read_csv, read_maps, read_run, write_envi, write_geotiff
from tests.support.small_scenes import landscape
from tests.support.stacks import GRID, sensor_layers, write_stack

CENTRES = np.linspace(450, 2300, 12).round()
AXIS = {"wavelength": CENTRES, "wavelength_units": "nm"}
GROUND = landscape(CENTRES)[0].astype("f4")
COUNTS = np.round(GROUND * 10_000 + 1000).astype("u2")
SCALING = "--scale 0.0001 --offset -0.1"
LEFT = np.indices(GROUND.shape[:2])[1] < 9


def options_used(folder):
    options = read_run(folder)["request"]["options"]
    return {name: value for name, value in options.items() if value is not None}


def assert_same_maps(first, second):
    np.testing.assert_array_equal(read_maps(first), read_maps(second))


@pytest.fixture
def counts(hsu):
    """A result `a` of part of `may.hdr`, whose counts need a scale and an offset."""
    write_envi("may.hdr", COUNTS, **AXIS)
    write_envi("june.hdr", COUNTS[::-1], **AXIS)
    write_envi("cloud.hdr", LEFT[..., None].astype("u1"))
    hsu("unmix may.hdr -r 3 --exclude cloud.hdr --window 2:,: -o a", SCALING)


def test_every_input_option_has_a_rule():
    groups = [names for title, names in vars(inherit).items() if title.endswith("_OPTIONS")]
    assert sorted(name for names in groups for name in names) == sorted(INPUT_OPTIONS)


@pytest.mark.parametrize(
    "flags",
    [
        "--mask left.hdr --drop-bands 3",
        "--exclude left.hdr --window 3:20,: --drop-wavelengths 400-500",
        "--mask-below 1900 --mask-above 3300 --nodata 1500",
        "--white white.hdr --dark dark.hdr",
        "--wavelengths nm.txt --scale 0.0001 --offset -0.1",
    ],
)
def test_its_own_cube_gives_the_same_maps_with_no_flag_even_as_a_copy(hsu, flags):
    write_envi("may.hdr", COUNTS, **AXIS)
    write_envi("left.hdr", LEFT[..., None].astype("u1"))
    write_envi("white.hdr", np.full_like(COUNTS[:2], 11_000))
    write_envi("dark.hdr", np.full_like(COUNTS[:2], 1000))
    np.savetxt("nm.txt", CENTRES + 20)
    hsu("unmix may.hdr -r 3 -o a", flags)
    for suffix in ("hdr", "img"):
        shutil.copy(f"may.{suffix}", f"copy.{suffix}")
    hsu("apply a copy.hdr -o b")
    assert options_used("b") == options_used("a")
    assert_same_maps("a", "b")
    hsu("rerun b -o c")
    assert_same_maps("b", "c")
    assert "already done" in hsu("apply a copy.hdr -o b --resume").err


def test_a_cube_stored_alike_gets_the_scaling_but_no_mask_or_window(hsu, counts):
    messages = hsu("apply a june.hdr -o b").err
    assert SCALING in messages
    assert "--exclude, --window" in messages
    hsu("apply a june.hdr --no-inherit -o by_hand", SCALING)
    assert_same_maps("b", "by_hand")
    np.testing.assert_allclose(read_maps("b")[::-1][2:, 9:], read_maps("a")[:, 9:], atol=0.02)


def test_each_flag_overrides_only_its_own_option(hsu, counts):
    hsu("apply a june.hdr --scale 0.00011 -o b")
    assert options_used("b") == {"scale": 0.00011, "offset": -0.1}
    hsu("apply a may.hdr --window :,: -o c")
    np.testing.assert_array_equal(np.isnan(read_maps("c")[..., 0]), LEFT)
    hsu("apply a may.hdr --no-inherit -o d", SCALING)
    assert np.isfinite(read_maps("d")).all()


@pytest.mark.parametrize(
    ("values", "fields", "carried"),
    [
        (COUNTS.astype("f4"), {}, True),
        (COUNTS.astype("i2"), {}, True),
        (GROUND, {}, False),
        (COUNTS.clip(1001) - 1000, {"reflectance_scale_factor": 10_000}, False),
        (COUNTS * 2, {"data_gain_values": [5e-5] * 12, "data_offset_values": [-0.1] * 12}, False),
    ],
)
def test_the_same_ground_gets_the_same_fractions_however_it_is_stored(
    hsu, counts, values, fields, carried
):
    write_envi("other.hdr", values, **AXIS, **fields)
    hsu("apply a other.hdr -o b")
    assert bool(options_used("b")) == carried
    np.testing.assert_allclose(read_maps("b")[2:, 9:], read_maps("a")[:, 9:], atol=0.02)


def test_the_scale_of_counts_in_floating_point_is_not_given_to_reflectance():
    result = hsu_cli.unmix((GROUND * 10_000).astype("f4"), 3, scale=1e-4)
    for values, scale in ((GROUND, None), (GROUND[::-1] * 10_000, 1e-4)):
        assert hsu_cli.apply(result, values).record["request"]["options"]["scale"] == scale


def test_an_offset_carries_over_between_cubes_that_declare_the_same_gain(hsu):
    for name, values in (("may", COUNTS), ("june", COUNTS[::-1])):
        write_envi(f"{name}.hdr", values, data_gain_values=[1e-4] * 12, **AXIS)
    hsu("unmix may.hdr -r 3 --offset -0.1 -o a")
    hsu("apply a june.hdr -o b")
    np.testing.assert_allclose(read_maps("b")[::-1], read_maps("a"), atol=0.02)


def test_a_sensor_and_its_scale_carry_over_only_to_its_own_bands(hsu):
    def as_counts(sensor, names):
        layers = sensor_layers(sensor, names.split())
        return {name: np.round(plane * 10_000) for name, plane in layers.items()}

    sentinel = as_counts(SENTINEL_2, "B2 B3 B4 B8 B11 B12")
    write_stack(sentinel, "may.tif", named=False)
    write_stack({name: plane[::-1] for name, plane in sentinel.items()}, "june.tif", named=False)
    write_stack(as_counts(LANDSAT_OLI, "SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7"), "landsat.tif")
    hsu("unmix may.tif -r 3 --sensor sentinel-2 --scale 0.0001 -o a")
    hsu("apply a june.tif landsat.tif -o out")
    assert options_used("out/june") == {"sensor": "sentinel-2", "scale": 0.0001}
    assert options_used("out/landsat") == {}


def test_another_cubes_clouds_are_masked_although_the_first_kept_its_own(hsu):
    layers = sensor_layers(SENTINEL_2, ["B2", "B3", "B4", "B8", "B11", "B12"])
    write_stack({**layers, "SCL": np.where(LEFT, 9, 4)}, "may.tif")
    write_stack({**layers, "SCL": np.where(LEFT, 4, 9)}, "june.tif")
    hsu("unmix may.tif -r 3 --keep-clouds -o a")
    hsu("apply a may.tif june.tif -o out")
    assert_same_maps("a", "out/may")
    assert np.isnan(read_maps("out/june")[~LEFT]).all()


def test_the_array_and_the_axis_of_a_container_carry_over_to_its_like(hsu):
    for name, ground in (("may", GROUND), ("june", GROUND[::-1])):
        np.savez(name, cube=ground.transpose(0, 2, 1), other=ground.transpose(0, 2, 1) ** 2)
    write_geotiff("july.tif", GROUND, **GRID)
    hsu("unmix may.npz -r 3 --variable cube --band-axis 1 -o a")
    hsu("apply a june.npz july.tif -o out")
    np.testing.assert_allclose(read_maps("out/june")[::-1], read_maps("a"), atol=0.02)
    assert options_used("out/july") == {}


def test_another_date_of_the_same_file_is_another_cube(hsu):
    layers = sensor_layers(SENTINEL_2, ["B2", "B3", "B4", "B8", "B11", "B12"])
    dates = {"20230501": np.s_[:], "20230601": np.s_[::-1]}
    write_stack({f"{d}_{name}": layers[name][rows] for d, rows in dates.items() for name in layers})
    hsu("unmix s.tif -r 3 --date 2023-05-01 --window 4:,: -o a")
    hsu("apply a s.tif -o b")
    assert_same_maps("a", "b")
    hsu("apply a s.tif --date 2023-06-01 -o c")
    assert options_used("c") == {"date": "2023-06-01"}

    shutil.copytree("b", "series/s")
    for flags in ("--date 2023-06-01", "", "--date 2023-06-01"):
        hsu("apply a s.tif -o series --resume", flags)
    assert [row[0] for row in read_csv("series/summary.csv")[1:]] == ["s", "s_2023-06-01"]
    assert_same_maps("series/s", "a")
    assert_same_maps("series/s_2023-06-01", "c")


def test_a_batch_and_single_runs_agree(hsu, counts):
    hsu("apply a may.hdr june.hdr -o out")
    hsu("apply a june.hdr -o june")
    hsu("rerun out/june -o again")
    assert_same_maps("out/may", "a")
    assert_same_maps("out/june", "june")
    assert_same_maps("again", "june")
    scenes = hsu("apply a may.hdr june.hdr -o out --resume --json").json["scenes"]
    assert [scene["status"] for scene in scenes] == ["skipped", "skipped"]


def test_python_carries_over_to_paths_cubes_and_arrays_alike(hsu, counts):
    own, other = hsu_cli.apply("a", ["may.hdr", "june.hdr"])
    np.testing.assert_array_equal(own.abundances, read_maps("a"))
    for cube in (hsu_cli.read_cube("june.hdr"), COUNTS[::-1]):
        np.testing.assert_array_equal(hsu_cli.apply("a", cube).abundances, other.abundances)
    first = hsu_cli.unmix(COUNTS, 3, scale=1e-4, offset=-0.1, exclude=LEFT)
    np.testing.assert_array_equal(hsu_cli.apply(first, COUNTS.copy()).abundances, first.abundances)
    assert np.isfinite(hsu_cli.apply(first, COUNTS[::-1]).abundances).all()


@pytest.mark.parametrize("change", [Path.unlink, lambda path: path.write_bytes(bytes(LEFT.size))])
def test_a_lost_mask_stops_only_the_cube_that_needs_it(hsu, counts, change):
    change(Path("cloud.img"))
    error = hsu("apply a may.hdr -o b", status=2).err
    assert "cloud.img" in error
    assert "--exclude" in error
    hsu("apply a june.hdr -o b")


def test_a_lost_file_of_wavelengths_is_not_needed(hsu):
    write_envi("may.hdr", GROUND)
    np.savetxt("nm.txt", CENTRES)
    hsu("unmix may.hdr -r 3 --wavelengths nm.txt -o a")
    Path("nm.txt").unlink()
    hsu("apply a may.hdr -o b")
    assert_same_maps("a", "b")
