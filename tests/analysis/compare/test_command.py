"""`hsu compare`."""

from pathlib import Path

import numpy as np
import pytest

from hsu_cli.methods.registry import SOLVERS
from hsu_cli.options.methods import BLIND_METHODS
from tests.support.files import read_csv, write_envi, write_reference
from tests.support.small_scenes import small_scene


@pytest.fixture
def scene(hsu):
    cube, spectra, maps = small_scene(24, 30, 30)
    write_reference("truth", spectra, maps)
    return write_envi("s.hdr", cube)


def test_all_ten_methods_in_one_table_with_pictures(hsu):
    hsu("simulate -r 3 --size 20x25x30 -o s")
    run = hsu(
        "compare s/scene.hdr --truth s/truth --methods all",
        "--max-iter 200 --trials 2 -o c --json",
    )
    rows = {row["method"]: row for row in run.json["results"]}
    assert list(rows) == [*BLIND_METHODS, "gradpapa-lr:paper", "gradpapa-nn:paper"]
    assert all(row["mse_endmembers"] < 0.1 and row["seconds"] > 0 for row in rows.values())
    assert rows["mvntf"]["mse_endmembers_std"] > rows["spa"]["mse_endmembers_std"] == 0
    assert (rows["gradpapa-lr"]["preset"], rows["gradpapa-lr:paper"]["preset"]) == ("auto", "paper")
    assert len(read_csv("c/compare.csv")) == 13
    labels = "splrtf (reconstruction)", "gradpapa-lr (preset auto)", "nn:paper (as published)"
    assert all(label in Path("c/compare.md").read_text() for label in labels)
    for name in ("maps", "spectra", "error_vs_time"):
        assert Path(f"c/{name}.png").read_bytes().startswith(b"\x89PNG")
    again = hsu("evaluate c/results/spa --truth s/truth --json").json
    assert again["mse_abundances"] == pytest.approx(rows["spa"]["mse_abundances"])


def test_without_a_truth_and_with_other_tools_folders(hsu, scene):
    write_reference("small", *small_scene(5, 5, 30)[1:])
    run = hsu("compare s.hdr --methods spa,gradpapa-nn --result truth --result small -o c --json")
    spa, _, other, wrong = run.json["results"]
    assert spa["mse_endmembers"] is None
    assert 0 < spa["agreement_degrees"] < 1
    assert other["rms_residual"] == pytest.approx(0.002, rel=0.05)
    assert "5 x 5" in wrong["error"]


def test_a_failing_method_is_a_row_and_the_rest_go_on(hsu, scene, monkeypatch):
    monkeypatch.setitem(SOLVERS, "vca", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    run = hsu("compare s.hdr --truth truth --methods vca,spa --no-report -o c")
    header, failed, done = read_csv("c/trials.csv")
    assert "LinAlgError" in run.out
    assert "LinAlgError" in failed[header.index("error")]
    assert done[header.index("error")] == ""


@pytest.mark.parametrize(
    "options",
    [
        "--methods nmf",
        "--methods spa:paper",
        "--methods ,",
        "--weight x=1",
        "--window 0:9,0:9 --truth other",
    ],
)
def test_bad_comparisons_are_refused_before_any_work(hsu, scene, options):
    write_reference("other", *small_scene(5, 5, 30)[1:])
    hsu("compare s.hdr -r 3 -o c", options, status=2)
    assert not Path("c").exists()
