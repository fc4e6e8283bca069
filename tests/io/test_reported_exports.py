"""The catalogue of exports that once gave a wrong answer, where it is at hand."""

import json
import subprocess
import sys
from itertools import permutations
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.paths import DATA

MAKER = DATA.parent / "file_cases/make_third_reported.py"
# The files say too little for the right values, so these are refused with the cause.
REFUSED = ["zero_is_clear", "older_satellite", "thousandths", "two_visits"]
MAPPED = """classes_in_stack flags_in_stack bits_mark_cloud modis_as_numbered narrow_band_last
one_name_missing names_in_tags removed_twice twice_as_cover some_lack_scale site_over_time
rows_by_date bare_shifts"""


@pytest.fixture(scope="module")
def catalogue(tmp_path_factory):
    if not MAKER.exists():
        pytest.skip("the catalogue of file cases is not here")
    folder = tmp_path_factory.mktemp("exports")
    subprocess.run([sys.executable, "-B", MAKER, folder], check=True, capture_output=True)
    cases = json.loads((folder / "expected.json").read_text())
    return folder, {case["name"]: case for case in cases}


@pytest.fixture
def cases(hsu, catalogue, monkeypatch):
    folder, by_name = catalogue
    monkeypatch.chdir(folder)
    return by_name


@pytest.mark.parametrize("name", REFUSED)
def test_an_export_that_says_too_little_is_refused_with_its_cause(hsu, cases, name):
    (command,) = cases[name]["commands"]
    message = hsu(*command, status=2).err.lower()
    assert any(word in message for word in cases[name]["keywords"])


def test_a_web_map_has_its_area_on_the_ground(hsu, cases):
    case = cases["web_map_area"]
    for unmix, stats in (case["commands"], case["control"]):
        hsu(*unmix)
        area = sum(row["area_m2"] for row in hsu(*stats, "--json").json)
        assert area == pytest.approx(case["expect"]["area_m2"], rel=0.01)


@pytest.mark.parametrize("name", MAPPED.split())
def test_an_export_gives_the_right_fractions(hsu, cases, name):
    case = cases[name]
    expect = case["expect"]
    for command in case["commands"] + case["control"]:
        hsu(*command)
    result = hsu_cli.load_result(f"{name}/out")
    maps = result.abundances
    if "like_control" in expect:
        control = hsu_cli.load_result(f"{name}/clean").abundances
        assert np.nanmean(np.abs(maps - control)) < expect["like_control"]
        return
    truth = np.load(expect["fractions"])
    errors = (np.nanmean(np.abs(maps[..., order] - truth)) for order in permutations(range(3)))
    assert min(errors) < 0.02
    assert np.isnan(maps[..., 0]).sum() == expect.get("masked", 0)
    assert result.endmembers.max() <= expect.get("largest_value", np.inf)
    if "table_holds" in expect:
        assert expect["table_holds"] in Path(name, "out/abundances.csv").read_text()
