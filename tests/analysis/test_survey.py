"""`hsu stats --truth`: means corrected by plots, and their intervals. Also the sums of amounts."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import hsu_cli
from hsu_cli.analysis.estimates import difference_estimate
from hsu_cli.base.grids import Georeference
from tests.support import cover_cases
from tests.support.paths import TRUTH
from tests.support.places import GRID, MAPS, NAMES, map_xy, square, write_geojson, write_table

ROWS, COLS = np.random.default_rng(0).integers(0, MAPS.shape[:2], (80, 2)).T
BIASED = (0.8 * MAPS + [0.2, 0, 0, 0]).astype("f4")
GEOREFERENCE = Georeference(tuple(GRID["transform"])[:6], GRID["crs"].to_wkt())
INTERVAL = ("estimate", "low", "high")


@pytest.fixture(autouse=True)
def thin_strips(monkeypatch):
    monkeypatch.setattr("hsu_cli.results.cover._STRIP_BYTES", 20_000)


def result(maps=BIASED, date=None):
    made = hsu_cli.Result(hsu_cli.read_spectra(TRUTH), maps, georeference=GEOREFERENCE)
    return hsu_cli.Result.of_stored(replace(made.stored, record={"input": {"date": date}}))


def plots(**columns):
    return [
        dict(zip(["x", "y", *NAMES], [*map_xy(row, col), *MAPS[row, col].tolist()], strict=True))
        | {title: cells[index] for title, cells in columns.items()}
        for index, (row, col) in enumerate(zip(ROWS, COLS, strict=True))
    ]


def expected(mean, errors):
    low, high = scipy.stats.ttest_1samp(errors, 0).confidence_interval()
    return pytest.approx(mean + np.array([errors.mean(), low, high]), abs=1e-6)


def simulate(known, mapped):
    """Return each material's coverage, and its width over that of the plots alone."""
    samples = np.random.default_rng(0).integers(0, known.shape[1], (1500, 60))
    means = mapped.mean(axis=1)
    _, low, high = np.stack(
        [difference_estimate(means, known[:, plots], mapped[:, plots]) for plots in samples], axis=2
    )
    truth = known.mean(axis=1, keepdims=True)
    alone = 2 * scipy.stats.t.ppf(0.975, 59) * scipy.stats.sem(known[:, samples], axis=2)
    return ((low <= truth) & (truth <= high)).mean(axis=1), (high - low).mean(1) / alone.mean(1)


@pytest.mark.parametrize("labelled", [False, True])
def test_the_interval_of_a_biased_map_covers_the_truth(labelled):
    rng = np.random.default_rng(1)
    known = rng.dirichlet([0.1, 0.1, 0.1], 5000).T
    mapped = 0.7 * known + 0.3 * rng.dirichlet([4, 1, 1], 5000).T
    if labelled:
        known = rng.multinomial(1, known.T).T.astype(float)
    coverage, widths = simulate(known, mapped)
    assert ((coverage > 0.92) & (coverage < 0.98)).all()
    assert widths.max() < 0.7


def test_the_interval_covers_berlins_truth(data):
    case = cover_cases.public("berlin_hymap 3", "sb", "vd", "w")
    known = np.array(list(case.truth.values()))
    mapped = known + case.errors(case.run(0))
    valid = np.isfinite(mapped).all(axis=0)
    coverage, widths = simulate(known[:, valid], mapped[:, valid])
    assert ((coverage > 0.92) & (coverage < 0.98)).all()
    assert widths.max() < 0.7


def test_plots_that_all_miss_a_material_do_not_prove_it_absent():
    estimate, low, high = difference_estimate(np.zeros(1), np.zeros((1, 20)), np.zeros((1, 20)))
    assert estimate == low == 0
    assert high > 0.05


def test_each_zone_is_corrected_by_its_plots(hsu):
    hsu_cli.save_result(result(), "out")
    lines = [",".join(map(str, plot.values())) for plot in plots()]
    write_table("\n".join([",".join(plots()[0]), *lines]))
    squares = [(0, 0, 45), (10, 20, 40), (0, 0, 8)]
    zones = write_geojson([square(*zone) for zone in squares], [{}] * 3)
    run = hsu("stats out --truth p.csv --json --zones", zones)
    for row, (top, left, side) in zip(run.json[::4], squares, strict=True):
        inside = np.isin(ROWS - top, range(side)) & np.isin(COLS - left, range(side))
        assert row["plots"] == inside.sum()
        if side == 8:
            assert [row[title] for title in (*INTERVAL, "estimate_m2")] == [None] * 4
            continue
        mean = BIASED[top : top + side, left : left + side, 0].mean()
        errors = (MAPS - BIASED)[ROWS[inside], COLS[inside], 0].astype(float)
        half_width = max(
            scipy.stats.sem(errors) * scipy.stats.t.ppf(0.975, len(errors) - 1), 1.5 / len(errors)
        )
        estimate = mean + errors.mean()
        assert [row[title] for title in INTERVAL] == pytest.approx(
            [estimate, estimate - half_width, estimate + half_width], abs=1e-5
        )
        assert row["high_m2"] / row["area_m2"] == pytest.approx(row["high"] / row["fraction"], 1e-4)
    assert "random sample" in run.err
    assert "1 zone (3)" in run.err
    assert "estimate" in hsu("stats out --truth p.csv").out
    hsu("stats out --truth p.csv -o p.csv --overwrite", status=2)
    assert Path("p.csv").read_text().startswith("x,y")


def test_a_raster_of_zones_has_the_plots_of_its_pixels():
    zones = np.random.default_rng(2).integers(1, 4, MAPS.shape[:2])
    rows = hsu_cli.stats(result(), zones=zones, truth=plots())
    assert [row["plots"] for row in rows[::4]] == np.bincount(zones[ROWS, COLS])[1:].tolist()


def test_labelled_points_estimate_the_share_of_each_label():
    labels = np.array(NAMES)[MAPS[ROWS, COLS].argmax(axis=1)].tolist()
    labels[0] = ""
    rows = hsu_cli.stats(result(), truth=plots(kind=labels), classes="kind")
    errors = (np.array(labels) == NAMES[0]) - BIASED[ROWS, COLS, 0].astype(float)
    assert [rows[0][title] for title in INTERVAL] == expected(rows[0]["fraction"], errors[1:])
    assert rows[0]["plots"] == 79


def test_plots_correct_only_the_result_of_their_date():
    cloudy = np.where(np.arange(MAPS.shape[1])[:, None] < 20, np.nan, BIASED)
    series = [result(date="2021-05-01"), result(cloudy, "2022-05-01"), result(date="2023-05-01")]
    dated = plots(date=["2021-05-01"] * 30 + ["2022/05/01 10:30"] * 50)
    rows = hsu_cli.stats(series, truth=dated)
    assert [row["plots"] for row in rows[::4]] == [30, np.sum(COLS[30:] >= 20), 0]
    assert rows[8]["estimate"] is None
    alone = hsu_cli.stats(series[1], truth=dated)[0]
    for title in (*INTERVAL, "estimate_m2"):
        assert rows[4][title] == pytest.approx(alone[title])


def test_plots_of_another_date_are_used_with_a_warning(caplog):
    rows = hsu_cli.stats(result(date="2021-05-01"), truth=plots(date=["2019-04-02"] * 80))
    assert rows[0]["plots"] == 80
    assert "2019-04-02" in caplog.text


@pytest.mark.parametrize("dates", [(None, None), ("2021-05-01", "2022-05-01")])
def test_undated_plots_are_refused_for_a_series(dates):
    with pytest.raises(hsu_cli.HsuError) as refusal:
        hsu_cli.stats([result(date=date) for date in dates], truth=plots())
    assert refusal.value.code == "plot-dates"


def test_maps_are_not_plots():
    with pytest.raises(hsu_cli.HsuError) as refusal:
        hsu_cli.stats(result(), truth=TRUTH)
    assert refusal.value.code == "not-plots"


def test_amounts_are_summed_over_each_zone():
    amounts = result(700 * MAPS.astype("f4")).stored.maps
    stored = replace(
        result().stored, other_layers={"amounts": amounts}, record={"layers": {"amounts": NAMES}}
    )
    zones = 1 + (np.indices(MAPS.shape[:2])[1] > 30)
    rows = hsu_cli.stats([hsu_cli.Result.of_stored(stored), result()], zones=zones)
    sums = np.concatenate([700 * MAPS[zones == zone].sum(axis=0, dtype=float) for zone in (1, 2)])
    assert [row["amount"] for row in rows[:8]] == pytest.approx(sums, rel=1e-5)
    assert [row["amount"] for row in rows[8:]] == [None] * 8
    assert "amount" not in hsu_cli.stats(result())[0]
