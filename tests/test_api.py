"""The public functions, and result folders of every format version."""

import numpy as np
import pytest

import hsu_cli
from tests.helpers import ROOT, SAMPLE, TRUTH, read_maps, read_spectra, small_scene


def test_every_public_name_loads():
    assert all(getattr(hsu_cli, name) for name in hsu_cli.__all__)


def test_the_functions_give_what_the_command_gives(hsu):
    hsu("unmix", SAMPLE, "--drop-bands 3 --seed 2 -o out")
    cube = hsu_cli.read_cube(SAMPLE, hsu_cli.InputOptions(drop_bands="3"))
    result = hsu_cli.unmix(cube, settings=hsu_cli.Settings(seed=2))
    np.testing.assert_array_equal(result.abundances, read_maps("out"))
    figures = hsu("evaluate out --json --truth", TRUTH).json
    assert hsu_cli.evaluate(result, TRUTH).sad_degrees == pytest.approx(
        figures["sad_degrees"], rel=1e-5
    )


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
        ({"cube": np.ones((5, 5))}, "rows, cols, bands"),
        ({"materials": 0}, "from 1"),
        ({"wavelengths": [1, 2]}, "24 wavelengths"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(hsu_cli.HsuError, match=cause):
        hsu_cli.unmix(**{"cube": small_scene()[0], **arguments})


@pytest.mark.parametrize(
    "folder", sorted((ROOT / "tests/fixtures").glob("format_*/result_*")), ids=str
)
def test_a_folder_of_every_format_version_opens_whole_and_reruns(hsu, folder):
    result = hsu_cli.load_result(folder)
    np.testing.assert_array_equal(result.abundances, read_maps(folder))
    np.testing.assert_array_equal(result.residual, read_maps(folder, "residual")[..., 0])
    np.testing.assert_array_equal(result.endmembers, read_spectra(folder))
    assert result.georeference.transform[0] == 30
    assert result.record["settings"]["materials"] == 3
    hsu("rerun", folder / "run.json", "-o again")
    hsu("evaluate again --max sad_degrees=2 --truth", folder)
