"""The experiments that come with the project still run.

The paper's synthetic one is a command of the README, so `test_manual.py` runs that.
"""

import shutil
import tomllib
from pathlib import Path

import pytest

from tests.support.paths import ROOT

PAPER = ROOT / "benchmarks" / "paper"
WITH_DATA = sorted(path.name for path in PAPER.glob("*.toml") if path.stem != "synthetic")


@pytest.mark.parametrize("name", WITH_DATA)
def test_an_experiment_of_the_paper_on_small_stand_ins(hsu, name):
    for folder in ("urban4", "urban5", "moffett"):
        hsu(f"simulate -r 3 --size 16x18x20 -o data/{folder}")
    for suffix in (".hdr", ".img"):
        Path(f"data/moffett/scene{suffix}").rename(f"data/moffett/moffett{suffix}")
    shutil.copy(PAPER / name, name)
    rows = hsu("compare", name, "--max-iter 3 --no-report -o out --json").json["results"]
    experiment = tomllib.loads(Path(name).read_text())
    levels = experiment.get("snr", [None])
    assert len(rows) == len(experiment["scenes"]) * len(levels) * len(experiment["methods"])
    assert [row["error"] for row in rows if row["error"]] == []


def test_the_sample_experiment_and_its_method(hsu):
    run = hsu("compare", ROOT / "sample_data/experiment.toml", "--trials 1 --no-report -o o --json")
    rows = run.json["results"]
    assert [row["method"] for row in rows] == ["k-means", "spa", "gradpapa-lr"] * 2
    assert all(row["abundance_rmse"] < 0.1 for row in rows if row["snr"] == 30)
