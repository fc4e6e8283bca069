"""Every result of an image proposes spots, and the table of them is safe to fill in."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from hsu_cli.pipeline.scan import sample
from hsu_cli.runtime.threads import compute_threads
from tests.support.files import read_csv, read_run, snapshot, write_envi, write_geotiff
from tests.support.paths import ROOT, SAMPLE
from tests.support.products import GRID, TABLE, emit
from tests.support.runs import unmix_in_tiles
from tests.support.small_cube import CUBE

QUICK = "-r 3 --method spa"
ROTATED = rasterio.Affine(24, 18, 402000, 18, -24, 5310000)


def places(folder):
    return [(spot["row"], spot["col"]) for spot in read_run(folder)["spots"]]


def fill_in(folder, encoding="utf-8"):
    """Label the first spot and save the table as a spreadsheet might, with no last line break."""
    table = Path(folder, "spots.csv")
    header, first, *others = table.read_text().splitlines()
    table.write_bytes("\r\n".join([header, first + "tree", *others]).encode(encoding))
    return table.read_bytes()


def test_the_table_and_the_record_have_the_same_valid_pixels(hsu):
    cube = CUBE.copy()
    cube[:, 5:9] = np.nan
    hsu("unmix", write_envi("s.hdr", cube), QUICK, "-o out")
    header, *rows = read_csv("out/spots.csv")
    assert header == ["spot", "row", "col", "class"]
    assert rows == [[str(n), str(r), str(c), ""] for n, (r, c) in enumerate(places("out"), 1)]
    assert len(set(places("out"))) == 48
    assert all(np.isfinite(cube[place]).all() for place in places("out"))
    assert "spots.csv" in read_run("out")["files"]


def test_a_window_has_the_spots_of_its_crop_in_the_whole_files_pixels(hsu):
    write_geotiff("s.tif", CUBE, crs=GRID["crs"], transform=ROTATED)
    hsu("unmix s.tif --window 2:13,5:18", QUICK, "-o window")
    hsu("unmix", write_envi("crop.hdr", CUBE[2:13, 5:18]), QUICK, "-o crop")
    assert places("window") == [(row + 2, col + 5) for row, col in places("crop")]
    header, *rows = read_csv("window/spots.csv")
    assert header == ["spot", "row", "col", "x", "y", "class"]
    for _, row, col, x, y, _ in rows:
        assert (float(x), float(y)) == rasterio.transform.xy(ROTATED, int(row), int(col))


@pytest.mark.parametrize("most_pixels", [50_000, 1000])
def test_neither_tiles_nor_cores_nor_the_method_change_the_spots(hsu, monkeypatch, most_pixels):
    monkeypatch.setattr(sample, "_MOST_PIXELS", most_pixels)
    hsu("unmix", SAMPLE, QUICK, "-o whole")
    for threads in (1, 3):
        with compute_threads(threads):
            tiled = unmix_in_tiles(SAMPLE, f"tiled{threads}", method="spa")
        assert tiled["spots"] == read_run("whole")["spots"]


@pytest.mark.parametrize("tile", ["whole", (25, 25)])
def test_a_scene_with_few_valid_pixels_proposes_them_all(hsu, tile):
    cube = np.full((90, 90, 24), np.nan, "f4")
    rows, cols = np.arange(0, 90, 10), np.arange(89, 0, -10)
    cube[rows, cols] = CUBE[range(9), range(0, 18, 2)]
    unmix_in_tiles(write_envi("s.hdr", cube), "out", tile, materials=2, method="spa")
    assert sorted(places("out")) == list(zip(rows, cols, strict=True))


@pytest.mark.parametrize("window", ["0:14,0:19", "1:13,2:19"])
def test_the_spots_of_a_swath_lie_where_its_maps_show_them(hsu, monkeypatch, window):
    table = np.where(TABLE[0] % 3 == 0, 0, TABLE)  # The maps leave out every third line.
    monkeypatch.setattr("tests.support.products.TABLE", table)
    hsu("unmix", emit(), QUICK, "--window", window, "-o out")
    spots = read_run("out")["spots"]
    fractions = hsu_cli.load_result("out").abundances
    assert len(spots) == 48
    for spot in spots:
        col, row = ~GRID["transform"] * (spot["x"], spot["y"])
        assert (row % 1, col % 1) == pytest.approx((0.5, 0.5))
        assert tuple(table[:, int(row), int(col)] - 1) == (spot["row"], spot["col"])
        assert np.isfinite(fractions[int(row), int(col)]).all()


def test_a_table_of_spectra_has_no_spots(hsu):
    hsu("unmix", ROOT / "sample_data/lab/mixtures.csv", QUICK, "-o out")
    assert "spots" not in read_run("out")
    assert not Path("out/spots.csv").exists()


def test_every_way_to_a_result_of_one_cube_gives_its_spots(hsu):
    write_geotiff("s.tif", CUBE, **GRID)
    hsu("unmix s.tif", QUICK, "-o first")
    blank = Path("first/spots.csv").read_bytes()
    fill_in("first")
    hsu("apply first s.tif -o applied")
    hsu("edit first --drop 1 -o dropped")
    hsu("rerun dropped -o again")
    hsu("unmix s.tif", shutil.copy("s.tif", "t.tif"), QUICK, "-o batch")
    hsu_cli.save_result(hsu_cli.unmix("s.tif", 3, method="spa"), "saved")
    hsu_cli.save_result(hsu_cli.load_result("first"), "copied")
    Path("s.tif").unlink()
    hsu("edit first --rename 1=tree -o renamed")
    for folder in ("applied", "dropped", "again", "batch/t", "saved", "copied", "renamed"):
        assert Path(folder, "spots.csv").read_bytes() == blank
        assert hsu_cli.load_result(folder).record["spots"] == read_run("first")["spots"]


def test_the_spots_of_a_labelled_result_last_through_a_rename_and_a_rerun(hsu):
    hsu("unmix", SAMPLE, "--window 5:45,10:50", QUICK, "-o first")
    labels = (f"--label c{n % 3}={row},{col}" for n, (row, col) in enumerate(places("first")[:6]))
    hsu("edit first", *labels, "-o labelled")
    hsu("edit labelled --rename c0=tree --cube", SAMPLE, "-o renamed")
    hsu("rerun labelled -o again")
    assert places("renamed") == places("again") == places("labelled")
    assert not set(places("labelled")) & set(places("first")[:6])


def test_a_result_from_before_spots_gains_them_from_its_cube(hsu):
    hsu("unmix", write_envi("s.hdr", CUBE), QUICK, "-o old")
    record = read_run("old")
    spots = record.pop("spots")
    Path("old/run.json").write_text(json.dumps(record))
    hsu("edit old --rename 1=tree -o new")
    assert read_run("new")["spots"] == spots


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_filled_in_table_is_no_damage(hsu, encoding):
    cubes = write_envi("s.hdr", CUBE), write_envi("t.hdr", CUBE)
    hsu("unmix", *cubes, QUICK, "-o out")
    fill_in("out/s", encoding)
    before = snapshot("out/s")
    hsu("unmix", *cubes, QUICK, "-o out --resume")
    assert [row[2] for row in read_csv("out/summary.csv")[1:]] == ["skipped", "skipped"]
    assert snapshot("out/s") == before


@pytest.mark.parametrize("flag", ["--overwrite", "--resume"])
@pytest.mark.parametrize(("cubes", "folder"), [("s.hdr", "out"), ("s.hdr t.hdr", "out/s")])
def test_a_filled_in_table_is_kept_when_its_result_is_replaced(hsu, flag, cubes, folder):
    write_envi("s.hdr", CUBE)
    write_envi("t.hdr", CUBE)
    hsu("unmix", cubes, QUICK, "-o out")
    kept = {}
    for seed, name in enumerate(["spots-labelled.csv", "spots-labelled-2.csv"], start=1):
        kept[name] = fill_in(folder)
        run = hsu("unmix", cubes, QUICK, "--seed", seed, "-o out", flag)
        assert name in run.out + run.err
        assert "tree" not in Path(folder, "spots.csv").read_text()
    hsu("unmix", cubes, QUICK, "-o out", flag)
    assert {path.name: path.read_bytes() for path in Path(folder).glob("spots-*")} == kept


def test_a_table_that_no_run_wrote_is_kept_too(hsu):
    Path("out").mkdir()
    Path("out/spots.csv").write_text("row,col,class\n1,2,tree\n")
    hsu_cli.save_result(hsu_cli.unmix(CUBE, 3, method="spa"), "out", overwrite=True)
    assert Path("out/spots-labelled.csv").read_text() == "row,col,class\n1,2,tree\n"


def test_an_ordinary_run_finds_spots_and_patches_without_scipy_or_other_commands():
    program = (
        f"import sys, hsu_cli; cube = hsu_cli.read_cube({str(SAMPLE)!r}).data.copy();"
        "cube[5:8, 5:8, ::2] = 0; record = hsu_cli.unmix(cube, 4).record;"
        "print(len(record['spots']), len(record['unexplained_patches']),"
        "bool({'scipy', 'hsu_cli.api.comparing'} & set(sys.modules)))"
    )
    output = subprocess.check_output([sys.executable, "-c", program], text=True, cwd=ROOT)
    assert output.split() == ["48", "1", "False"]
