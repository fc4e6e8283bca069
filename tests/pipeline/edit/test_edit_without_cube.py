"""A merge, a rename or a calibration needs only the result."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.pipeline import run
from hsu_cli.report.earlier_page import read_page
from hsu_cli.results.cog import WrittenCog
from hsu_cli.results.stored import open_result
from tests.support.files import read_maps, read_run, write_envi
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.small_scenes import small_scene

LIBRARY = SAMPLE.with_name("library.csv")
MIXTURES = ROOT / "sample_data/lab/mixtures.csv"


@pytest.fixture
def cube(hsu):
    """A copy of the sample, in a folder that a test may take away."""
    Path("cube").mkdir()
    for suffix in (".hdr", ".img"):
        shutil.copy(SAMPLE.with_suffix(suffix), "cube")
    return Path("cube/scene.hdr")


@pytest.mark.parametrize(
    "options",
    [
        ["-r 4"],
        ["--brightness free --endmembers", TRUTH],
        ["--mixing hapke --endmembers", TRUTH],
        ["--baseline --endmembers", TRUTH],
        ["-r 4 --method mvntf --max-iter 3 --format tiff"],
    ],
    ids=lambda options: options[0],
)
@pytest.mark.parametrize("change", ["--merge 1,3=x", "--calibrate known"])
def test_the_result_alone_gives_what_the_cube_gives(hsu, cube, monkeypatch, options, change):
    hsu("unmix", cube, *options, "--window 5:45,10:50 -o a")
    first = hsu_cli.load_result("a")
    scaled = first.abundances * [1, 2, 1, 0.5]
    hsu_cli.save_result(hsu_cli.Result(first.spectra, scaled / scaled.sum(-1)[..., None]), "known")
    hsu("edit a", change, "--cube", cube, "-o read")
    hsu("apply read", cube, "--window 5:45,10:50 -o solved")
    shutil.rmtree("cube")
    monkeypatch.setattr(run, "map_tile", None)
    hsu("edit a", change, "-o alone")
    alone = read_run("alone")
    for key in ("input", "dropped", "layers", "files", "warnings"):
        assert alone[key] == read_run("read")[key]
    assert alone["materials"] == list(map(pytest.approx, read_run("read")["materials"]))
    assert alone["rms_residual"] == pytest.approx(read_run("a")["rms_residual"])
    for layer in alone["layers"]:
        np.testing.assert_array_equal(read_maps("alone", layer), read_maps("read", layer))
        if layer != "dominant" and "mvntf" not in options[0]:
            np.testing.assert_allclose(
                read_maps("alone", layer), read_maps("solved", layer), 1e-3, 1e-6
            )
    covers = [material["cover"] for material in alone["materials"]]
    np.testing.assert_allclose(covers, read_maps("alone").mean(axis=(0, 1)), atol=1e-5)


def test_an_uncertainty_that_only_the_cube_gives_is_left_empty_without_it(hsu, cube):
    hsu("unmix", cube, "--window 0:30,0:72 --classes class --endmembers", LIBRARY, "-o a")
    hsu("edit a --merge 1,2=x -o read")
    assert np.isfinite(read_maps("read", "uncertainty")).all()
    Path("cube").rename("away")
    assert "--cube" in hsu("edit a --merge 1,2=x -o alone", report=True).err
    hsu("edit alone --rename x=y -o named")
    deviations = hsu_cli.load_result("named").layers["uncertainty"]
    assert np.isnan(deviations[..., 0]).all()
    np.testing.assert_array_equal(deviations[..., 1:], read_maps("a", "uncertainty")[..., 2:])
    assert "nan" not in re.findall(r"about (\S+)\.", Path("alone/report.html").read_text())
    hsu("edit named --rename y=z --cube away/scene.hdr -o back")
    np.testing.assert_allclose(
        read_maps("back", "uncertainty"), read_maps("read", "uncertainty"), 1e-5
    )


def test_the_report_keeps_the_picture_and_the_spectra_of_the_cube(hsu, cube):
    values = read_maps("cube", "scene")
    hsu("unmix", cube, "--method fcls --window 5:45,10:50 --endmembers", TRUTH, "-o a", report=True)
    shutil.rmtree("cube")
    hsu("edit a --merge 1,2=x -o b", report=True)
    hsu("edit b --rename x=y -o c", report=True)
    first, last = (read_page(open_result(Path(folder))) for folder in "ac")
    np.testing.assert_array_equal(last.rgb, first.rgb)
    rows, cols = last.spectra.places
    assert len(rows) == 40 * 40
    np.testing.assert_allclose(last.spectra.measured.T, values[rows, cols], atol=5e-4)
    np.testing.assert_allclose(last.spectra.modelled, first.spectra.modelled, atol=1e-4)


@pytest.mark.parametrize("damage", ["cut", "another's", "gone"])
def test_a_lost_page_is_made_up_for_by_the_cube_or_not_at_all(hsu, damage):
    write_envi("s.hdr", small_scene()[0])
    hsu("unmix s.hdr -r 3 --method spa -o a", report=True)
    page = Path("a/report.html")
    if damage == "cut":
        page.write_bytes(page.read_bytes().partition(b'"block"')[0])
    elif damage == "gone":
        page.unlink()
    else:
        page.write_text(page.read_text().replace("material_1", "oak"))
    hsu("edit a --rename 1=x -o b", report=True)
    assert "The scene in colour" in Path("b/report.html").read_text()
    write_envi("s.hdr", small_scene(noise=0.003)[0])
    assert "no picture" in hsu("edit a --rename 1=x -o c", report=True).err
    assert "The scene in colour" not in Path("c/report.html").read_text()


def test_a_table_of_spectra_keeps_its_rows_and_their_fits(hsu):
    shutil.copy(MIXTURES, "t.csv")
    hsu("unmix t.csv -r 3 --method spa -o a", report=True)
    Path("t.csv").unlink()
    hsu("edit a --rename 1=x -o b", report=True)
    tables = [Path(folder, "abundances.csv").read_text() for folder in "ab"]
    assert tables[0].replace("material_1", "x") == tables[1]
    misfits = [
        re.findall(r"RMS misfit (\S+)<", Path(folder, "report.html").read_text()) for folder in "ab"
    ]
    assert misfits[0]
    assert misfits[0] == misfits[1]


def test_the_edit_is_rerun_without_the_spectra_that_were_given(hsu, cube):
    shutil.copytree(TRUTH, "given")
    hsu("unmix", cube, "--method fcls --endmembers given -o a")
    hsu("edit a --rename 1=x -o b")
    shutil.rmtree("given")
    hsu("rerun b -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("a"))


def test_windows_give_the_same_maps_and_too_small_a_budget_is_refused(hsu, cube, monkeypatch):
    hsu("unmix", cube, "--endmembers", TRUTH, "-o a")
    hsu("edit a --merge 1,2=x -o whole")
    monkeypatch.setattr("hsu_cli.pipeline.scan.budget._TILE_SIDES", (16,))
    hsu("edit a --merge 1,2=x -o windows")
    for layer in read_run("a")["layers"]:
        np.testing.assert_array_equal(read_maps("windows", layer), read_maps("whole", layer))
    assert "needs --memory" in hsu("edit a --merge 1,2=x --memory 100M -o b", status=2).err


@pytest.mark.parametrize("change", ["--drop 1", "--add x=1,1"])
def test_maps_that_fcls_made_are_recorded_as_its(hsu, change):
    write_envi("s.hdr", small_scene()[0])
    hsu("unmix s.hdr -r 3 --method mvntf --max-iter 3 -o a")
    hsu("edit a --rename 1=y -o named")
    hsu("edit a", change, "-o b")
    hsu("edit b --rename 01=y -o c")
    hsu("apply a s.hdr -o applied")
    shutil.rmtree("a")
    hsu("rerun named -o solved")
    # As 0.3.0 recorded it.
    record = read_run("b")
    record["settings"]["method"] = record["request"]["settings"]["method"] = "mvntf"
    shutil.copytree("b", "old")
    Path("old/run.json").write_text(json.dumps(record))
    hsu("edit old --rename 01=y -o mended")
    assert read_run("named")["settings"]["method"] == "mvntf"
    for folder in ("b", "c", "applied", "solved", "mended"):
        record = read_run(folder)
        assert record["settings"]["method"] == record["request"]["settings"]["method"] == "fcls"
        assert "rank" not in record["settings"]


@pytest.mark.parametrize(
    ("change", "copied"),
    [
        ("--rename 1=x", {"abundances", "brightness", "residual"}),
        ("--merge 1,2=x", {"brightness", "residual"}),
    ],
)
def test_only_the_geotiffs_that_keep_their_values_are_copied(hsu, monkeypatch, change, copied):
    hsu("unmix", SAMPLE, "--endmembers", TRUTH, "--method fcls --format tiff --no-report -o a")
    append, sources = WrittenCog.append_tiles_to, set()

    def record(original, path):
        sources.add(original.path.stem)
        return append(original, path)

    monkeypatch.setattr(WrittenCog, "append_tiles_to", record)
    hsu("edit a", change, "-o b")
    assert sources - {"uncertainty"} == copied
    np.testing.assert_array_equal(read_maps("b", "residual"), read_maps("a", "residual"))
