"""The public functions."""

import inspect
from pathlib import Path

import numpy as np
import pytest
import typer.main

import hsu_cli
from hsu_cli.commands.app import app
from tests.support.files import read_maps, read_run
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene

LAYERS = ["abundances", "residual", "brightness", "uncertainty"]


def test_every_public_name_loads():
    assert all(getattr(hsu_cli, name) for name in hsu_cli.__all__)


@pytest.mark.parametrize("name", hsu_cli.__all__)
def test_every_function_documents_its_parameters_and_returns(name):
    if inspect.isfunction(function := getattr(hsu_cli, name)):
        listed, returns = function.__doc__.split("Parameters")[1].split("Returns")
        assert all(parameter in listed for parameter in inspect.signature(function).parameters)
        assert returns.strip("- \n")
    else:
        assert function.__doc__


def without_run_details(record):
    ignored = ("command", "written_to", "files", "seconds", "finished")
    return {key: value for key, value in record.items() if key not in ignored}


def test_the_functions_give_what_the_command_gives(hsu):
    hsu("unmix", SAMPLE, "--drop-bands 3,4 --seed 2 -o out")
    cube = hsu_cli.read_cube(SAMPLE, drop_bands=[3, 4])
    result = hsu_cli.unmix(cube, settings=hsu_cli.Settings(seed=2))
    assert list(result.layers) == [*LAYERS, "dominant"]
    for name, values in result.layers.items():
        np.testing.assert_array_equal(np.atleast_3d(values), read_maps("out", name))
    hsu_cli.save_result(result, "saved", file_format="envi")
    assert without_run_details(read_run("saved")) == without_run_details(read_run("out"))
    assert max(map(len, (repr(result), repr(cube), repr(result.spectra)))) < 200
    figures = hsu("evaluate out --json --truth", TRUTH).json
    assert hsu_cli.evaluate(result, TRUTH).sad_degrees == pytest.approx(
        figures["sad_degrees"], rel=1e-5
    )


def test_a_folder_saved_from_python_is_rerun_to_the_bit(hsu):
    first = hsu_cli.unmix(SAMPLE, 4)
    result = hsu_cli.unmix(hsu_cli.read_cube(SAMPLE), endmembers=first.spectra, drop_bands=[1, 2])
    np.testing.assert_array_equal(result.endmembers, first.endmembers[2:])
    hsu_cli.save_result(result, "saved")
    hsu("rerun saved -o again")
    np.testing.assert_array_equal(read_maps("again"), result.abundances)


def test_values_that_no_file_holds_are_not_rerun_from_the_file(hsu):
    cube = hsu_cli.read_cube(SAMPLE)
    cube.data[:9] *= 2
    hsu_cli.save_result(hsu_cli.unmix(cube, 4), "saved")
    assert "no file to read" in hsu("rerun saved -o again", status=2).err


def test_simulating_counting_and_reading_spectra_agree_with_the_commands(hsu):
    hsu("simulate -r 3 --size 30x40x50 --seed 4 -o made")
    cube, truth = hsu_cli.simulate(3, (30, 40, 50), seed=4)
    np.testing.assert_array_equal(cube.data, read_maps("made", "scene"))
    spectra = hsu_cli.read_spectra(Path("made/truth/endmembers.csv"))
    np.testing.assert_allclose(spectra.values, truth.endmembers, rtol=1e-6)
    assert hsu_cli.estimate_r(cube).materials == 3


@pytest.mark.parametrize("file_format", ["tiff", "envi"])
def test_an_array_is_unmixed_saved_and_loaded(tmp_path, file_format):
    cube, spectra, maps = small_scene()
    cube[0, 0] = np.nan
    before = cube.copy()
    result = hsu_cli.unmix(cube, endmembers=spectra, wavelengths=np.linspace(400, 900, 24))
    np.testing.assert_array_equal(cube, before)
    np.testing.assert_allclose(result.abundances[1:], maps[1:], atol=0.02)
    hsu_cli.save_result(result, tmp_path / "out", file_format=file_format)
    loaded = hsu_cli.load_result(tmp_path / "out")
    np.testing.assert_array_equal(loaded.abundances, result.abundances)
    np.testing.assert_array_equal(loaded.residual, result.residual)
    assert loaded.spectra.bands.wavelengths[-1] == 900
    with pytest.raises(hsu_cli.HsuError, match="not empty"):
        hsu_cli.save_result(result, tmp_path / "out")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"cube": np.ones((5, 5, 5, 5))}, "rows, cols, bands"),
        ({"materials": 0}, "from 1"),
        ({"rank": 2.5}, "rank"),
        ({"rnak": 2}, "rnak"),
        ({"wavelengths": [1, 2]}, "24 wavelengths"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(hsu_cli.HsuError, match=cause):
        hsu_cli.unmix(**{"cube": small_scene()[0], **arguments})


def test_every_command_is_a_public_function():
    commands = {name.replace("-", "_") for name in typer.main.get_command(app).commands}
    assert commands <= set(hsu_cli.__all__)


def test_info_compare_init_spa_and_rerun_give_what_their_commands_give(hsu):
    facts = hsu("info", SAMPLE, "--drop-bands 3 --json").json
    assert hsu_cli.info(SAMPLE, drop_bands=[3]) == facts
    for cube in (hsu_cli.read_cube(SAMPLE), read_maps(SAMPLE.parent, "scene")):
        assert hsu_cli.info(cube)["valid_pixels"] == facts["valid_pixels"]

    rows = hsu("compare", SAMPLE, "--methods spa,vca --no-report -o c --json --truth", TRUTH).json
    comparison = hsu_cli.compare(SAMPLE, methods=["spa", "vca"], truth=hsu_cli.load_result(TRUTH))
    assert [row["sad_degrees"] for row in comparison["results"]] == pytest.approx(
        [row["sad_degrees"] for row in rows["results"]]
    )

    hsu("init-spa", SAMPLE, "-r 4 -o start")
    for result in (hsu_cli.init_spa(SAMPLE, 4), hsu_cli.rerun("start")):
        np.testing.assert_array_equal(result.abundances, read_maps("start"))


def test_an_array_and_a_list_of_paths_go_to_folders(hsu):
    cube = small_scene()[0]
    record = hsu_cli.unmix_to_folder(cube, "one", 3, report=False)
    np.testing.assert_array_equal(read_maps("one"), hsu_cli.unmix(cube, 3).abundances)
    assert record == read_run("one")
    for name in "ab":
        np.save(name, cube)
    batch = hsu_cli.unmix_to_folder(["a.npy", "b.npy"], "two", 3, report=False)
    assert [row["status"] for row in batch["scenes"]] == ["done", "done"]
    np.testing.assert_array_equal(read_maps("two/b"), read_maps("one"))
