"""`hsu change`: what stands out, the sums, other grids, and the safety of its output."""

import json
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Layout
from hsu_cli.io.geo.areas import pixel_areas
from hsu_cli.report.change import preview
from tests.support.files import read_csv, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import CUBE, MAPS, square, write_geojson

SPECTRA = hsu_cli.read_spectra(TRUTH)
# In Web Mercator, and so tall that the pixels' areas differ.
GRID = Georeference((1e4, 0, 0, 0, -1e4, 8.4e6), rasterio.CRS.from_epsg(3857).to_wkt())
ROW, COL = np.indices(MAPS.shape[:2])
CLEARING = (MAPS[..., 0] > 0.5) & (COL < 40)


def result(maps, grid=GRID, spectra=SPECTRA):
    return hsu_cli.Result(spectra, maps.astype("f4"), georeference=grid)


def cleared(maps, where=CLEARING):
    """Return the maps with the vegetation there turned to soil."""
    moved = np.where(where, maps[..., 0], 0)
    return maps + moved[..., None] * [-1, 1, 0, 0]


def noisy(maps, sigma):
    noise = np.random.default_rng(1).normal(0, sigma, maps.shape)
    return maps + noise - noise.mean(axis=-1, keepdims=True)


def read(path):
    with rasterio.open(path) as image:
        return np.moveaxis(image.read(), 0, -1).squeeze()


def column(record, name):
    return np.array([row[name] for row in record["table"]], float).reshape(-1, 4)


def save_pair():
    hsu_cli.save_result(result(MAPS), "a")
    hsu_cli.save_result(result(cleared(MAPS)), "b")


@pytest.fixture
def small_windows(monkeypatch):
    monkeypatch.setattr("hsu_cli.analysis.change.run._MAX_WINDOW_SIDE", 11)


def test_a_planted_clearing_stands_out_and_brightness_and_noise_do_not(hsu):
    rng = np.random.default_rng(0)

    def observe(maps, gain):
        signal = gain * maps @ SPECTRA.values.T
        return (signal + rng.normal(0, 0.03 * signal.mean(), signal.shape)).astype("f4")

    assert 0.05 < CLEARING.mean() < 0.4
    before = hsu_cli.unmix(observe(MAPS, 1), 4)
    later = hsu_cli.apply(before, observe(cleared(MAPS), 1.03))
    hsu_cli.change(before, later, output="cut", report=False)
    flags = read("cut/changed.tif")
    assert flags[CLEARING].mean() > 0.9
    assert flags[~CLEARING].mean() < 0.03
    same = hsu_cli.apply(before, observe(MAPS, 1.03))
    record = hsu_cli.change(before, same, output="same", report=False)
    assert record["changed_pixels"] < 0.005 * record["pixels"]


@pytest.mark.parametrize("sigma", [0, 0.01, 0.03])
def test_the_threshold_follows_the_noise_and_not_the_amount_of_change(hsu, sigma):
    changed = COL < 29  # Two fifths of the scene.
    before = np.broadcast_to([0.6, 0.1, 0.1, 0.2], MAPS.shape)
    thresholds = []
    for name, maps in (("same", before), ("cut", cleared(before, changed))):
        later = result(noisy(maps, sigma))
        record = hsu_cli.change(result(before), later, output=name, report=False)
        thresholds.append(record["thresholds"])
    assert thresholds[1] == pytest.approx(thresholds[0], rel=0.05)
    np.testing.assert_array_equal(read("cut/changed.tif"), changed)
    assert not read("same/changed.tif").any()


def test_a_change_of_most_of_the_scene_stands_out(hsu):
    before = np.broadcast_to([0.7, 0.1, 0.1, 0.1], MAPS.shape)
    later = result(cleared(before, COL > 9))
    record = hsu_cli.change(result(before), later, output="out", report=False)
    np.testing.assert_array_equal(read("out/changed.tif"), COL > 9)
    assert record["warning_codes"] == []


def test_maps_that_do_not_line_up_get_a_warning(hsu):
    record = hsu_cli.change(result(MAPS), result(MAPS[::-1]), output="out", report=False)
    assert record["warning_codes"] == ["not-comparable"]


def test_a_noisy_material_does_not_stand_out_and_one_that_thins_everywhere_does(hsu, monkeypatch):
    before = 0.05 + 0.8 * np.eye(4)[np.digitize(COL, [10, 20, 35])]
    after = np.where((before[..., 2:3] > 0.5), noisy(before, 0.05), noisy(before, 0.003))
    after[COL < 10] += [-0.2, 0.2, 0, 0]
    record = hsu_cli.change(result(before), result(after), output="out", report=False)
    np.testing.assert_array_equal(read("out/changed.tif"), COL < 10)
    monkeypatch.setattr("hsu_cli.analysis.change.run._MAX_WINDOW_SIDE", 11)
    by_windows = hsu_cli.change(result(before), result(after), output="small", report=False)
    assert by_windows["thresholds"] == record["thresholds"]


def test_the_maps_and_each_zone_s_sums_are_of_the_pixels_valid_in_both(hsu, small_windows):
    before = np.where((ROW < 5)[..., None], np.nan, MAPS)
    after = np.where((COL > 65)[..., None], np.nan, noisy(cleared(MAPS), 0.004))
    zones = np.where(ROW < 3, 9, (ROW + COL) // 50)
    record = hsu_cli.change(result(before), result(after), output="out", zones=zones, report=False)
    net = after - before
    valid = np.isfinite(net[..., 0])
    np.testing.assert_allclose(read("out/change.tif"), net, atol=1e-6)
    np.testing.assert_array_equal(read("out/changed.tif"), np.where(valid, CLEARING, 255))
    with rasterio.open("out/changed.tif") as flags, rasterio.open("out/change.tif") as maps:
        assert (flags.nodata, flags.dtypes) == (255, ("uint8",))
        assert maps.descriptions == SPECTRA.names
        assert tuple(maps.transform)[:6] == GRID.transform
    areas = pixel_areas(GRID, ROW.shape).read(slice(None))
    terms = {"gain": net.clip(0), "loss": -net.clip(None, 0), "net": net}
    terms["changed_net"] = net * CLEARING[..., None]
    for zone in range(3):
        inside = valid & (zones == zone)
        assert column(record, "pixels")[zone, 0] == inside.sum()
        assert column(record, "changed_pixels")[zone, 0] == CLEARING[inside].sum()
        for name, values in (terms | {"before": before, "after": after}).items():
            assert column(record, name)[zone] == pytest.approx(values[inside].mean(0), abs=2e-6)
        for name, values in terms.items():
            expected = areas[inside] @ values[inside]
            assert column(record, f"{name}_m2")[zone] == pytest.approx(expected, rel=1e-4, abs=1e3)
    assert np.isnan(column(record, "net_m2")[3]).all()
    assert record["warning_codes"] == ["no-data"]
    header, first, *_ = read_csv("out/change.csv")
    assert dict(zip(header, first, strict=True)) == {
        key: str(value) for key, value in record["table"][0].items()
    }


def test_another_grid_is_put_on_the_first_s(hsu, monkeypatch):
    monkeypatch.setattr("hsu_cli.analysis.change.run._MAX_WINDOW_SIDE", 50)
    after = cleared(MAPS)
    finer = np.repeat(np.repeat(after[10:, 6:], 2, axis=0), 2, axis=1)
    grid = replace(GRID, transform=(5e3, 0, 6e4, 0, -5e3, 8.3e6))
    hsu_cli.change(result(MAPS), result(finer, grid), output="out", report=False)
    expected = np.where(((ROW >= 10) & (COL >= 6))[..., None], after - MAPS, np.nan)
    np.testing.assert_allclose(read("out/change.tif"), expected, atol=1e-6)


def test_windows_of_a_scene_with_no_grid_are_lined_up(hsu):
    write_envi("s.hdr", CUBE)
    hsu("unmix s.hdr --method fcls --window 0:40,0:50 -o a --endmembers", TRUTH)
    hsu("apply a s.hdr --window 10:50,5:55 -o b")
    record = hsu("change a b -o out --no-report --json").json
    assert (record["pixels"], record["changed_pixels"]) == (30 * 45, 0)
    assert np.abs(column(record, "gain")).max() < 1e-5
    assert np.isnan(column(record, "gain_m2")).all()


@pytest.mark.parametrize(
    ("later", "code"),
    [
        (result(MAPS, GRID.shifted(500, 0)), "no-overlap"),
        (result(MAPS[1:], None), "different-grids"),
        (result(MAPS, spectra=replace(SPECTRA, values=2 * SPECTRA.values)), "different-models"),
    ],
)
def test_results_that_cannot_be_compared_are_refused(hsu, later, code):
    with pytest.raises(hsu_cli.HsuError) as refusal:
        hsu_cli.change(result(MAPS), later, output="out")
    assert refusal.value.code == code
    assert not list(Path().iterdir())


def test_the_command_in_the_refusal_of_different_models_mends_it(hsu):
    write_envi("later on.hdr", CUBE[::-1])
    hsu("unmix -r 4 --method spa -o a", SAMPLE)
    hsu("unmix -r 3 --method spa -o b", Path("later on.hdr"))
    message = hsu("change a b -o out --json", status=2).json["error"]
    _, command, *arguments = shlex.split(message[message.index("hsu apply") :])
    hsu(command, *map(Path, arguments))
    assert hsu("change a", arguments[-1], "-o out --no-report --json").json["changed_pixels"]


def test_the_output_is_replaced_only_on_request_and_never_is_an_input(hsu):
    save_pair()
    hsu("change a b -o out --no-report")
    Path("out/notes.txt").write_text("mine")
    assert hsu("change b a -o out --json", status=2).json["code"] == "output-exists"
    assert hsu("change a b -o b --overwrite --json", status=2).json["code"] == "output-is-input"
    assert "--memory" in hsu("change a b -o new --memory 100MB", status=2).err
    assert hsu("stats a -o out/change.csv --json", status=2).json["code"] == "reserved-name"
    record = hsu("change b a -o out --no-report --overwrite --json").json
    assert record == json.loads(Path("out/change.json").read_text())
    assert record["files"] == ["change.csv", "change.tif", "changed.tif"]
    assert column(record, "net")[0, 0] > 0
    assert Path("out/notes.txt").read_text() == "mine"


def test_polygons_are_grouped_by_a_column(hsu):
    polygons = write_geojson([square(0, 0, 4), square(9, 9, 5)], [{"owner": "=town"}] * 2)
    hsu("change", TRUTH, TRUTH, "-o out --no-report --by owner --zones", polygons)
    _, first, *_ = read_csv("out/change.csv")
    assert first[0] == "'=town"
    assert float(first[-2]) == pytest.approx(16 + 25, abs=0.01)


def test_the_page_is_offline_and_holds_text_as_text_and_no_path(hsu, tmp_path):
    spectra = replace(SPECTRA, names=("<script>x</script>", "$\\bad{$", "c", "d"))
    hsu_cli.save_result(result(MAPS, spectra=spectra), tmp_path / "a")
    hsu_cli.save_result(result(cleared(MAPS), spectra=spectra), tmp_path / "b")
    hsu_cli.change(tmp_path / "a", tmp_path / "b", output=tmp_path / "out")
    page = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in page
    assert [text for text in ("<script", "http:", "https:", str(tmp_path)) if text in page] == []
    assert page.count('src="data:image/png') == 1 + 3 * 4
    assert Path("out/change.png").read_bytes().startswith(b"\x89PNG")
    hsu("change a b -o out --overwrite --no-report")
    assert not {"change.png", "report.html"} & {path.name for path in Path("out").iterdir()}


def test_the_preview_is_the_same_by_windows_as_whole(monkeypatch):
    monkeypatch.setattr(preview, "_SIDE", 15)
    maps = np.moveaxis(MAPS, -1, 0).astype("f4")
    sample = preview.ChangePreview(4, ROW.shape)
    for window in Layout(maps.shape).windows(7, 13):
        sample.add(window, maps[(..., *window)], 1 - maps[(..., *window)], CLEARING[window])
    np.testing.assert_array_equal(sample.after, 1 - maps[:, ::5, ::5])
    np.testing.assert_array_equal(sample.changed, CLEARING[::5, ::5])
