"""`hsu stats` and a batch's index over several dates, of which cloud hides different parts."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from hsu_cli.base.grids import Georeference
from hsu_cli.base.spectra import default_names
from hsu_cli.io.geo.areas import pixel_areas
from hsu_cli.report import batch_index
from tests.support.files import write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import CUBE

SPECTRA = hsu_cli.read_spectra(TRUTH).take(np.arange(3))
ROW, COL = np.mgrid[:12, :15]
# In Web Mercator, and so tall that the pixels' areas differ by a fifth.
GRID = Georeference((5e4, 0, 0, 0, -5e4, 8.4e6), rasterio.CRS.from_epsg(3857).to_wkt())
AREAS = pixel_areas(GRID, ROW.shape).read(slice(None))
_GREEN = 0.2 + 0.03 * COL + np.random.default_rng(0).uniform(0, 0.1, ROW.shape)
GROUND = np.dstack([_GREEN, 0.9 - _GREEN, np.full(ROW.shape, 0.1)])
GREENING = np.array([0.1, -0.1, 0])
CLEAR = np.zeros(ROW.shape, bool)


@pytest.fixture(autouse=True)
def thin_strips(monkeypatch):
    monkeypatch.setattr("hsu_cli.results.cover._STRIP_BYTES", 2000)


def result(maps, cloud=CLEAR, grid=GRID, spectra=SPECTRA):
    maps = np.where(cloud[..., None], np.nan, maps).astype("f4")
    return hsu_cli.Result(spectra, maps, georeference=grid)


def column(rows, name):
    """Return a column as (results x zones, materials)."""
    return np.array([row[name] for row in rows], float).reshape(-1, 3)


def test_cloud_is_not_change_and_change_under_cloud_is_kept(hsu):
    dates = [result(GROUND), result(GROUND, COL > 8), result(GROUND + GREENING, COL < 5)]
    for name, date in zip("abc", dates, strict=True):
        hsu_cli.save_result(date, name)
    run = hsu("stats a b c --json")
    truth = np.array([GROUND, GROUND, GROUND + GREENING])
    np.testing.assert_allclose(column(run.json, "fraction"), truth.mean(axis=(1, 2)), atol=1e-6)
    expected = np.einsum("drcm,rc->dm", truth, AREAS)
    np.testing.assert_allclose(column(run.json, "area_m2"), expected, rtol=1e-6)
    assert [row["pixels"] for row in run.json[::3]] == [180, 108, 120]
    assert "40%" in run.err
    alone = [row for name in "abc" for row in hsu("stats --json", name).json]
    assert hsu("stats a b c --seen-only --json").json == alone
    assert alone[3]["fraction"] == pytest.approx(GROUND[:, :9, 0].mean())


@pytest.mark.parametrize("seed", range(3))
def test_each_zone_has_the_least_squares_fit_of_pixels_and_dates(seed, monkeypatch):
    if seed:  # Room for the sums of only one zone at a time.
        monkeypatch.setattr("hsu_cli.results.cover.default_budget", lambda: 1)
    rng = np.random.default_rng(seed)
    maps = rng.dirichlet(np.full(3, 20), (9, *ROW.shape))
    clouds = rng.random(maps.shape[:3]) < 0.7
    assert clouds.any(axis=0).all()
    zones = (COL + ROW) // 9
    rows = hsu_cli.stats(list(map(result, maps, clouds)), zones=zones)
    for zone in range(3):
        inside = (zones == zone) & ~clouds.all(axis=0)
        values = maps[:, inside]
        seen = ~clouds[:, inside]
        dates, pixels = np.indices(seen.shape)
        design = np.dstack([np.eye(9)[dates], np.eye(inside.sum())[pixels]])
        fitted = design @ np.linalg.lstsq(design[seen], values[seen])[0]
        expected = np.where(seen[..., None], values, fitted).mean(axis=1)
        np.testing.assert_allclose(column(rows, "fraction")[zone::3], expected, atol=1e-6)


def test_change_in_one_zone_does_not_reach_another_under_cloud():
    later = GROUND + GREENING * (ROW < 6)[..., None]
    rows = hsu_cli.stats([result(GROUND), result(later, (COL > 3) & (ROW > 3))], zones=ROW >= 6)
    before, after = np.split(column(rows, "fraction"), 2)
    np.testing.assert_allclose(after - before, [GREENING, np.zeros(3)], atol=1e-6)


def test_a_hidden_zone_has_no_figures_and_separate_ground_is_kept_apart(caplog):
    rows = hsu_cli.stats([result(GROUND), result(GROUND, COL > 8)], zones=COL > 9)
    assert (rows[-1]["fraction"], rows[-1]["area_m2"], rows[-1]["pixels"]) == (None, None, 0)
    dates = [result(GROUND, COL > 6), result(GROUND, COL > 3), result(GROUND, COL <= 6)]
    left, right = GROUND[:, :7, 0].mean(), GROUND[:, 7:, 0].mean()
    assert column(hsu_cli.stats(dates), "fraction")[:, 0] == pytest.approx([left, left, right])
    assert "shares no valid pixel" in caplog.text


def test_no_material_covers_less_than_none_of_a_gap():
    before = np.where((COL < 5)[..., None], [0.9, 0.1, 0], [0, 0, 1])
    after = np.broadcast_to([0.1, 0.9, 0], before.shape)
    fractions = column(hsu_cli.stats([result(before), result(after, COL >= 5)]), "fraction")[1]
    assert fractions[0] == pytest.approx(0.1 / 3)
    assert fractions.sum() == pytest.approx(1)


def test_visits_may_differ_in_extent_and_order_but_neighbouring_tiles_stay_apart():
    first = result(GROUND[2:, 1:], CLEAR[2:, 1:], GRID.shifted(2, 1))
    second = result(GROUND[:-1, :, ::-1], COL[:-1] > 11, spectra=SPECTRA.take(np.arange(3)[::-1]))
    rows = hsu_cli.stats([first, second])
    assert [row["material"] for row in rows[3:]] == list(SPECTRA.names[::-1])
    seen = ((ROW >= 2) & (COL >= 1)) | ((ROW < 11) & (COL <= 11))
    areas = AREAS[seen] @ GROUND[seen]
    np.testing.assert_allclose(column(rows, "area_m2"), [areas, areas[::-1]], rtol=1e-5)
    for grid in (GRID.shifted(0, 13), GRID.shifted(0, 0.5)):
        pair = [result(GROUND), result(GROUND, COL > 8, grid)]
        assert hsu_cli.stats(pair) == hsu_cli.stats(pair, seen_only=True)


def test_only_like_materials_of_the_same_ground_fill_a_gap():
    unnamed = replace(SPECTRA, names=default_names(3))
    refitted = replace(unnamed, values=unnamed.values[:, ::-1])
    for spectra, maps, grid, is_filled in (
        (unnamed, GROUND, GRID, True),
        (refitted, GROUND, GRID, False),
        (unnamed, GROUND, None, True),
        (unnamed, GROUND[:, ::-1], None, False),
    ):
        pair = [result(GROUND, CLEAR, grid, unnamed), result(maps, COL > 8, grid, spectra)]
        expected = maps if is_filled else maps[:, :9]
        assert hsu_cli.stats(pair)[3]["fraction"] == pytest.approx(expected[..., 0].mean())


def test_cloud_does_not_cut_an_object_in_two():
    background = COL == 10
    dates = [result(GROUND, background), result(GROUND, background | (COL == 2))]
    rows = hsu_cli.stats(dates, objects=True)
    assert [row["pixels"] for row in rows[::3]] == [120, 48, 108, 48]
    np.testing.assert_allclose(*np.split(column(rows, "area_m2"), 2), rtol=1e-6)


@pytest.fixture
def charts(monkeypatch):
    """Write two dates of one ground, and collect the chart of each index that is written."""
    cloudy = CUBE.copy()
    cloudy[:, 40:] = np.nan
    write_envi("a.hdr", cloudy, acquisition_time="2024-09-01")
    write_envi("b.hdr", CUBE, acquisition_time="2024-03-05")
    drawn = []
    write_page = batch_index.write_page

    def record_chart(*arguments, **content):
        drawn.append(content["cover_chart"])
        write_page(*arguments, **content)

    monkeypatch.setattr(batch_index, "write_page", record_chart)
    monkeypatch.setattr("hsu_cli.report.page.write_report", lambda *_: None)
    return drawn


def test_the_index_charts_what_stats_gives(hsu, charts):
    hsu("unmix", SAMPLE, "-r 4 --method spa -o first")
    hsu("apply first a.hdr b.hdr -o many", report=True)
    fractions = np.reshape([row["fraction"] for row in hsu("stats many --json").json], (2, 4))
    np.testing.assert_allclose(fractions[0], fractions[1], atol=1e-4)
    charted = np.transpose([line.y for line in charts[0].lines[:4]])  # Their dots follow.
    np.testing.assert_allclose(charted, 100 * fractions, atol=1e-5)


def test_the_index_does_not_join_the_materials_of_two_models(hsu, charts):
    hsu("unmix a.hdr b.hdr -r 4 --method spa -o many", report=True)
    assert charts == [None]
    assert "--shared-endmembers" in Path("many/index.html").read_text(encoding="utf-8")


def test_a_table_replaces_no_file_of_a_batch_or_a_result(hsu, charts):
    hsu("unmix a.hdr b.hdr --method fcls -o many --endmembers", TRUTH)
    record = json.loads(Path("many/b/run.json").read_text(encoding="utf-8"))
    Path("many/b/rival.csv").touch()
    Path("many/b/run.json").write_text(
        json.dumps({**record, "files": [*record["files"], "rival.csv"]})
    )
    names = (
        "summary.csv shared_endmembers.csv endmembers.csv b/rival.csv b/run.json a/../summary.csv"
    )
    before = {path: path.read_bytes() for path in Path("many").rglob("*.*")}
    for name in names.split():
        for source in ("many", "many/a"):
            assert "-o" in hsu(f"stats {source} --overwrite -o many/{name}", status=2).err
    assert {path: path.read_bytes() for path in Path("many").rglob("*.*")} == before
    for table in 2 * ("summary.csv", "many/cover.csv", "many/a/cover.json"):
        hsu("stats many --overwrite -o", table)
