"""The axes of the static charts, and the colours that the materials keep."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.base.colours import rgb_of
from hsu_cli.report.charts import Chart, Line
from tests.support.files import open_maps, read_run, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene


@pytest.mark.parametrize("level", [100, -100])
@pytest.mark.parametrize("change", [0, 1e-12, 1e-6, 0.1, 50])
def test_ticks_differ_and_a_tiny_change_looks_flat(level, change):
    line = Line(np.arange(1, 4), level - change * np.array([0, 0.9, 1]), "#000000")
    chart = Chart([line], "Iteration", from_zero=False)
    labels = [label for _, label in chart.y_ticks]
    assert len(set(labels)) == len(labels) > 1
    assert [label for _, label in chart.x_ticks] == ["1", "2", "3"]
    height = np.ptp(chart.segments(line, (0, 0, 1, 1))[0][:, 1])
    assert height == pytest.approx(min(change, 0.94), abs=0.01)


def test_the_index_marks_the_dates_of_its_scenes_and_no_others(hsu):
    days = ["2024-03-05", "2024-03-07", "2024-05-20", "2024-09-01"]
    for day in days:
        write_envi(f"{day}.hdr", small_scene(6, 6)[0], acquisition_time=day)
    scenes = sorted(Path().glob("*.hdr"))
    hsu("unmix", *scenes, "-r 2 --shared-endmembers -o out", report=True)
    chart = re.search(r'<svg class="chart".*?</svg>', Path("out/index.html").read_text(), re.S)[0]
    assert re.findall(r">(2024-[\d-]+)<", chart) == [days[0], days[2], days[3]]
    ticks = re.findall(r'd="M([\d.]+) \d+v4"', chart)
    assert len(ticks) == len(days)
    assert re.findall(r"M([\d.]+) [\d.]+h0", chart) == 2 * ticks


def colours_of(folder):
    """Return the colours in a result's record by name, once its class map is seen to agree."""
    colours = {material["name"]: material["colour"] for material in read_run(folder)["materials"]}
    with open_maps(folder, "dominant") as file:
        palette = [file.colormap(1)[number + 1][:3] for number in range(len(colours))]
    assert palette == list(map(rgb_of, colours.values()))
    assert dict(hsu_cli.load_result(folder).images[-1].classes) == colours
    return colours


def test_colours_stay_with_their_materials(hsu):
    hsu("unmix", SAMPLE, "-r 4 --format tiff -o first")
    _, second, third, fourth = colours_of("first").values()
    hsu("edit first -o dropped --drop 1 --rename 2=snow --merge 4,3=mix --add tree=1,2")
    colours = colours_of("dropped")
    assert (colours["snow"], colours["mix"]) == (second, fourth)
    assert colours["tree"] not in (second, third, fourth)
    hsu("edit dropped -o renamed --rename tree=roof", report=True)
    assert list(colours_of("renamed").values()) == list(colours.values())
    assert f"background: {colours['tree']}" in Path("renamed/report.html").read_text()
    hsu("apply renamed", SAMPLE, "--format tiff -o applied")
    assert colours_of("applied") == colours_of("renamed")


def test_a_recorded_colour_that_is_none_is_replaced(hsu):
    hsu("unmix", SAMPLE, "--method fcls --format tiff -o first --endmembers", TRUTH)
    colours = list(colours_of("first").values())
    record = read_run("first")
    record["materials"][0]["colour"] = "red; position: fixed"
    Path("first/run.json").write_text(json.dumps(record))
    hsu("edit first -o renamed --rename 2=loam")
    assert list(colours_of("renamed").values()) == colours
