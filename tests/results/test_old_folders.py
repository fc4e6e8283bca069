"""Result folders of every release open whole."""

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv, read_maps, read_spectra
from tests.support.paths import ROOT

LAYERS = ["abundances", "residual", "brightness", "uncertainty"]
MODEL_2 = sorted(path.parent for path in ROOT.glob("tests/fixtures/format_1/model_2/*/run.json"))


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


@pytest.mark.parametrize("name", ["blind", "classes", "shared/may", "shared/june"])
def test_a_folder_of_0_2_0_opens_with_every_layer_and_reruns(hsu, name):
    folder = ROOT / "tests/fixtures/format_1/hsu_0.2.0" / name
    result = hsu_cli.load_result(folder)
    assert list(result.layers) == [*LAYERS, "dominant"]
    for layer in LAYERS:
        np.testing.assert_array_equal(np.atleast_3d(result.layers[layer]), read_maps(folder, layer))
    np.testing.assert_array_equal(result.endmembers, read_spectra(folder))
    hsu("rerun", folder, "-o again")
    np.testing.assert_allclose(read_maps("again"), read_maps(folder), atol=0.01)


def test_a_result_of_a_table_of_0_3_0_opens(hsu):
    folder = ROOT / "tests/fixtures/format_1/table"
    result = hsu_cli.load_result(folder)
    _, *rows = read_csv(folder / "abundances.csv")
    assert list(result.row_names) == [row[0] for row in rows]
    np.testing.assert_allclose(result.abundances, np.array([row[1:] for row in rows], float))
    assert {"residual", "uncertainty"} <= set(result.layers)


@pytest.mark.parametrize("folder", MODEL_2, ids=lambda folder: folder.name)
def test_a_folder_of_0_4_0_opens_with_every_layer_and_maps_its_cube_again(hsu, folder):
    result = hsu_cli.load_result(folder)
    assert set(result.layers) == set(result.record["layers"])
    hsu("apply", folder, folder / result.record["input"]["path"], "-o again")
    again = hsu_cli.load_result("again")
    assert again.names == result.names
    np.testing.assert_array_equal(again.endmembers, result.endmembers)
    for name in set(result.layers) - {"dominant"}:
        np.testing.assert_allclose(again.layers[name], result.layers[name], rtol=0.01, atol=0.005)


def test_a_later_label_joins_those_of_0_4_0(hsu):
    folder = ROOT / "tests/fixtures/format_1/model_2/labelled"
    record = hsu("edit", folder, "--label soil=4,2 -o more --json").json
    assert [spot["class"] for spot in record["labels"]["spots"]] == ["soil", "leaf", "soil"]
