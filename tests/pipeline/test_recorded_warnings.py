"""Every warning that a run shows is in its record."""

import json
from pathlib import Path
from unittest.mock import Mock

import hsu_cli
from hsu_cli.pipeline import write
from tests.support.files import read_run, write_envi
from tests.support.paths import ROOT, SAMPLE
from tests.support.small_scenes import small_scene

LAB = ROOT / "sample_data/lab"


def test_a_format_that_a_table_ignores(hsu):
    run = hsu("unmix", LAB / "mixtures.csv", "-r 2 --method spa --format envi -o out")
    record = read_run("out")
    assert "--format" in record["warnings"][record["warning_codes"].index("unused-option")]
    assert all(text in " ".join(run.err.split()) for text in record["warnings"])


def test_a_grid_that_envi_cannot_hold(hsu, monkeypatch):
    monkeypatch.setattr(write, "envi_map_fields", Mock(side_effect=hsu_cli.HsuError("sheared")))
    hsu("unmix", SAMPLE, "-r 3 --method spa --window 2:12,3:15 -o out")
    assert Path("out/abundances.tif").exists()
    assert read_run("out")["warning_codes"].count("georeference") == 1


def test_a_rerun_by_another_version(hsu):
    write_envi("s.hdr", small_scene()[0])
    hsu("unmix s.hdr -r 3 --method spa -o a")
    record = read_run("a")
    record["versions"]["hsu"] = "0.0.9"
    Path("a/run.json").write_text(json.dumps(record))
    assert hsu("rerun a -o b").err.count("0.0.9") == 1
    for repeated in (read_run("b"), hsu_cli.rerun("a").record):
        assert repeated["warning_codes"] == ["other-version"]
        assert "0 RMS" in repeated["warnings"][0]
    assert read_run("b")["files"] == record["files"]
