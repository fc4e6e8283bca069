"""A damaged `run.json` gets a clear error, or is redone. It never gives a traceback."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import hsu_cli
from tests.support.files import read_run
from tests.support.small_scenes import small_scene

ABSENT = object()
ODD_VALUES = [
    None,
    True,
    -5,
    0,
    2,
    0.5,
    10**30,
    10**400,
    1e308,
    float("nan"),
    "",
    "x",
    "\0",
    "\ud800",
]
ODD_VALUES += [[], [1], [-1, 2], ["x"], [[]], [{}], {}, {"x": 1}, ABSENT]


@pytest.fixture
def record(hsu):
    """A tiled result with names, whose known spectra lie in the record itself."""
    cube, spectra = small_scene()[:2]
    np.save("cube.npy", cube[:12, :12])
    result = hsu_cli.unmix("cube.npy", endmembers=spectra, library=spectra, max_iter=3)
    hsu_cli.save_result(result, "good")
    shutil.copytree("good", "bad")
    return read_run("good") | {"tiles": {"side": 12, "shape": [12, 12], "overlap": 0, "count": 1}}


def places(value, place=()):
    """Every place in a record, but only the first of a list's items."""
    keys = []
    if isinstance(value, dict):
        keys = list(value)
    elif isinstance(value, list) and value:
        keys = [0]
    return [inner for key in keys for inner in ((*place, key), *places(value[key], (*place, key)))]


def write_changed(record, place, value):
    part = changed = copy.deepcopy(record)
    for key in place[:-1]:
        part = part[key]
    if value is ABSENT:
        del part[place[-1]]
    else:
        part[place[-1]] = value
    Path("bad/run.json").write_text(json.dumps(changed))


@pytest.mark.parametrize(
    ("place", "value", "cause"),
    [
        ("request.materials", "x", "-r must be auto or a number"),
        ("request.settings.speed", 1, "no option 'speed'"),
        ("request.tile", [-1, 2], "no option 'tile'"),
        ("request.endmembers.names", ["a"], "request.endmembers.values[0] must be a list of 1"),
        ("request.settings.sparsity", 1e308, "--sparsity must be a number from 0 to 1e+15"),
        ("tiles.side", -5, "tiles.side must be a whole number from 1"),
        ("tiles.shape", [0, 12], "tiles.shape[0] must be a whole number from 1"),
        ("input.files", ABSENT, "no input.files"),
        ("written_to", "\0", "written_to must be a path"),
    ],
)
def test_the_error_names_the_file_and_the_key(hsu, record, place, value, cause):
    write_changed(record, place.split("."), value)
    error = hsu("rerun bad -o again", status=2).err
    assert f"{Path('bad/run.json')} is incomplete or was edited" in error
    assert cause in error


@pytest.mark.parametrize("value", [True, -5, 10**30, "x", [[1]], [[-1, 11], [0, 12]]])
def test_scoring_ignores_what_it_cannot_use(hsu, record, value):
    Path("plots.csv").write_text("row,col,material_1,material_2,material_3\n2,3,1,0,0\n")
    command = "evaluate bad --truth plots.csv --json"
    expected = hsu(command).json["abundance_rmse"]
    for place in ("settings.rank", "input.window", "input.bands", "input.rows"):
        write_changed(record, place.split("."), value)
        assert hsu(command).json["abundance_rmse"] == expected


def test_resume_redoes_a_scene_whose_record_is_damaged(hsu, record):
    command = "unmix cube.npy -r 3 -o bad --resume"
    hsu(command)
    write_changed(read_run("bad"), ("materials", 0, "cover"), "x")
    hsu(command)
    assert 0 < read_run("bad")["materials"][0]["cover"] < 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.data())
def test_no_change_to_a_record_gives_a_traceback(hsu, record, data):
    place = data.draw(st.sampled_from(places(record)))
    write_changed(record, place, data.draw(st.sampled_from(ODD_VALUES)))
    for command in ("rerun bad -o again --overwrite", "evaluate bad --truth good"):
        run = hsu(command, status=(0, 2))
        assert run.status == 0 or run.err.splitlines()[-1].startswith("Error: ")
