"""`hsu edit --label` and `--labels`: labelled spots become the materials."""

from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.methods.supervised import regression
from tests.support.files import read_csv, read_maps, read_run, write_envi, write_geotiff
from tests.support.places import GRID, map_xy, point, square, write_geojson, write_table
from tests.support.small_scenes import small_scene

SPOTS = {
    "soil": [(0, 0), (4, 3), (1, 6)],
    "tree": [(0, 29), (4, 25), (8, 29)],
    "water": [(23, 14), (19, 14), (23, 18)],
}
ROWS = [(name, row, col) for name, pixels in SPOTS.items() for row, col in pixels]
FLAGS = " ".join(f"--label {name}={row},{col}" for name, row, col in ROWS)
CUBE, SPECTRA, MAPS = small_scene(24, 30)


@pytest.fixture(autouse=True)
def small_regressions(monkeypatch):
    monkeypatch.setattr(regression, "_MIN_CENTRES", 128)


@pytest.fixture
def draft(hsu):
    """A result in `a`, of a cube on a grid with one pixel of no data."""
    cube = CUBE.copy()
    cube[12, 0] = np.nan
    write_geotiff("s.tif", cube, **GRID)
    hsu("unmix s.tif -r 2 --method spa -o a")


def labelled(cube=CUBE, label=SPOTS, **options):
    return hsu_cli.edit(hsu_cli.unmix(cube, 2, method="spa", **options), label=label)


def labels_of(record):
    return [(spot["class"], spot["row"], spot["col"]) for spot in record["labels"]["spots"]]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def test_the_classes_become_the_materials_and_map_again(hsu, draft):
    printed = hsu("edit a -o b", FLAGS).out
    run = read_run("b")
    assert [material["name"] for material in run["materials"]] == list(SPOTS)
    assert rms(read_maps("b") - MAPS) < 0.04
    assert "9 of 9" in printed
    assert (labels_of(run), run["labels"]["left_out_accuracy"]) == (ROWS, 1)
    assert (run["settings"]["method"], run["warning_codes"]) == ("bundles", [])
    hsu("rerun b -o again")
    hsu("apply b s.tif -o applied")
    for folder in ("again", "applied"):
        np.testing.assert_array_equal(read_maps(folder), read_maps("b"))
    assert read_run("again")["labels"] == run["labels"]
    assert "labels" not in read_run("applied")


def test_new_spots_are_unlabelled_and_unsure():
    cube = CUBE.copy()
    cube[10:14, 2:6] = 0.3 + 0.25 * np.cos(np.arange(24))  # A material that no label is of.
    result = labelled(cube)
    spots = [(spot["row"], spot["col"]) for spot in result.record["spots"]]
    assert not set(spots) & {(row, col) for _, row, col in ROWS}
    assert any(10 <= row < 14 and 2 <= col < 6 for row, col in spots[:2])
    for given in (None, cube):
        renamed = hsu_cli.edit(result, rename={"soil": "loam"}, cube=given)
        assert renamed.record["spots"] == result.record["spots"]


def spreadsheet():
    lines = [
        f"{n};{row};{col};{name.upper() if n % 3 else name} "
        for n, (name, row, col) in enumerate(ROWS)
    ]
    return write_table("\r\n".join(["Spot;Row;Col;Class", *lines, "9;5;5;", "10;6;6;NA", ";;;"]))


def rounded_coordinates():
    lines = ["{},{},{},{},{}".format(r, c, *np.add(map_xy(r, c), 20), name) for name, r, c in ROWS]
    return write_table("\n".join(["row,col,x,y,class", *lines]))


def map_coordinates():
    lines = ["{},{},{}".format(*map_xy(row, col), name) for name, row, col in ROWS]
    return write_table("\n".join(["x,y,label", *lines]))


def moved_in_a_gis():
    points = [point(row, col) for _, row, col in ROWS]
    fields = [{"row": 1, "col": 1, "class": name} for name, _, _ in ROWS]
    return write_geojson([*points, point(5, 5)], [*fields, {"row": 5, "col": 5, "class": None}])


@pytest.mark.parametrize(
    "write", [spreadsheet, rounded_coordinates, map_coordinates, moved_in_a_gis]
)
def test_a_file_gives_the_labels_as_they_would_be_typed(hsu, draft, write):
    run = hsu("edit a -o b --json --labels", write()).json
    assert (labels_of(run), run["warning_codes"]) == (ROWS, [])


def test_the_proposed_spots_can_be_filled_in_where_they_are(hsu, draft):
    header, *rows = read_csv("a/spots.csv")
    expected = []
    for cells in rows[:12]:
        row, col = int(cells[1]), int(cells[2])
        if MAPS[row, col].max() > 0.9:
            cells[-1] = list(SPOTS)[MAPS[row, col].argmax()]
            expected.append((cells[-1], row, col))
    Path("a/spots.csv").write_text("\n".join(map(",".join, [header, *rows])))
    assert labels_of(hsu("edit a -o b --json --labels a/spots.csv").json) == expected


def test_labels_add_up_through_renames_merges_and_drops():
    first = {"sand": [(0, 0), (4, 3)], "clay": (1, 6), "wood": SPOTS["tree"], "odd": (12, 12)}
    result = labelled(label={**first, "water": (8, 29)})
    result = hsu_cli.edit(result, merge={"soil": ["sand", "clay"]}, rename={"wood": "tree"})
    result = hsu_cli.edit(result, drop="odd")
    result = hsu_cli.edit(result, label={"Water": SPOTS["water"], "TREE": (8, 29)})
    assert labels_of(result.record) == ROWS
    np.testing.assert_array_equal(result.abundances, labelled().abundances)


def test_spellings_of_a_class_are_united():
    names = ["Bare soil", "bare_soil", "BARE-SOIL.", "\uff42are  soil", "plot 1", "plot -1"]
    result = labelled(label=[f"{name}=0,{col}" for col, name in enumerate(names)])
    assert result.names == ("Bare soil", "plot 1", "plot -1")


def test_an_added_material_stays_beside_later_labels():
    result = labelled(label={"soil": SPOTS["soil"], "tree": SPOTS["tree"][:2]})
    result = hsu_cli.edit(result, add={"lake": (23, 14)})
    result = hsu_cli.edit(result, label="tree=8,29", rename="lake=water")
    assert result.names == tuple(SPOTS)
    np.testing.assert_allclose(result.endmembers[:, 2], CUBE[23, 14], rtol=1e-6)
    assert rms(result.abundances - MAPS) < 0.05


def test_a_wrong_label_is_named_and_not_used(hsu, draft):
    done = hsu("edit a -o b", FLAGS, "--label water=7,0")
    run = read_run("b")
    (spot,) = [spot for spot in run["labels"]["spots"] if spot["disagrees"]]
    assert (spot["row"], spot["col"], spot["predicted"], spot["used"]) == (7, 0, "soil", False)
    assert run["labels"]["left_out_accuracy"] == 0.9
    assert "water=7,0" in done.err
    assert rms(read_maps("b") - MAPS) < 0.04
    name = "a_lake_whose_name_is_longer_than_a_list_of_names_would_show"
    renamed = hsu(f"edit b -o c --rename water={name} --json").json
    assert renamed["warning_codes"] == ["doubtful-labels"]
    assert f"{name}=7,0" in renamed["warnings"][0]
    merged = hsu("edit b -o d --merge water,soil=other --json").json
    assert (merged["labels"]["left_out_accuracy"], merged["warning_codes"]) == (1, [])
    assert hsu("edit b -o e --label soil=7,0 --json").json["warning_codes"] == []


def test_a_spot_is_not_tested_on_its_neighbours():
    cube = CUBE.copy()
    cube[21:24, 0:3] = cube[0, 0] + 0.01 * np.cos(np.arange(24))
    spots = {**SPOTS, "water": [*SPOTS["water"], (22, 1), (22, 2)], "lone": [(12, 12), (13, 13)]}
    records = labelled(cube, spots).record["labels"]["spots"]
    assert [spot["predicted"] for spot in records[-4:]] == ["soil", "soil", None, None]


def test_one_spot_does_not_pass_for_a_sample_of_its_class():
    result = labelled(label={name: pixels[0] for name, pixels in SPOTS.items()})
    np.testing.assert_allclose(result.endmembers[:, 0], CUBE[0, 0], rtol=1e-6)
    assert result.record["labels"]["left_out_accuracy"] is None


def test_rows_of_a_table_are_no_neighbours(hsu):
    lines = [",".join([f"s{row}_{col}", *map(str, CUBE[row, col])]) for _, row, col in ROWS]
    titles = ",".join(["name", *map(str, range(400, 880, 20))])
    hsu("unmix", write_table("\n".join([titles, *lines])), "-r 2 --method spa -o a")
    flags = [f"--label {name}={index},0" for index, (name, _, _) in enumerate(ROWS)]
    run = hsu("edit a -o b --json", *flags).json
    assert [spot["predicted"] for spot in run["labels"]["spots"]] == [name for name, _, _ in ROWS]
    assert [material["spectra"] for material in run["materials"]] == [3, 3, 3]


def test_labels_that_mean_nothing_score_no_better_than_chance():
    rng = np.random.default_rng(0)
    noise = rng.uniform(0.1, 0.9, (24, 30, 24))
    pixels = [(row, col) for row in range(1, 24, 4) for col in range(1, 30, 6)]
    result = labelled(noise, {"a": pixels[::2], "b": pixels[1::2]})
    assert result.record["labels"]["left_out_accuracy"] < 0.7


def test_an_object_of_one_pixel_takes_no_spectrum_from_around_it():
    cube = CUBE.copy()
    cube[2, 10] = cube[7, 1] = 0.3 + 0.25 * np.cos(np.arange(24))
    result = labelled(cube, {**SPOTS, "metal": [(2, 10), (7, 1)]})
    np.testing.assert_allclose(result.endmembers[:, 3], cube[2, 10], rtol=1e-6)


def test_there_may_be_more_classes_than_bands():
    colours = np.array([[8, 1, 1], [1, 8, 1], [1, 1, 8], [8, 8, 1], [1, 8, 8]]) / 10
    classes = np.arange(20) // 4 * np.ones((8, 1), int)
    cube = colours[classes] + np.random.default_rng(0).normal(0, 0.005, (8, 20, 3))
    result = labelled(cube, {f"c{n}": [(1, 4 * n + 1), (6, 4 * n + 2)] for n in range(5)})
    np.testing.assert_array_equal(result.abundances.argmax(axis=2), classes)
    assert len(hsu_cli.edit(result, add={"sixth": (0, 0)}).names) == 6
    np.testing.assert_array_equal(hsu_cli.apply(result, cube).abundances, result.abundances)


def test_pixels_are_counted_in_the_whole_file(hsu):
    write_envi("s.hdr", np.pad(CUBE, ((3, 0), (5, 0), (0, 0)), constant_values=0.5))
    hsu("unmix s.hdr -r 2 --method spa --window 3:27,5:35 -o a")
    hsu("edit a -o b", *(f"--label {name}={row + 3},{col + 5}" for name, row, col in ROWS))
    np.testing.assert_allclose(read_maps("b"), labelled().abundances, atol=1e-4)


@pytest.mark.parametrize(
    "options", [{"mixing": "hapke"}, {"baseline": True}, {"continuum": "2000-2295"}]
)
def test_the_mixing_model_stays(options):
    bands = np.arange(60)
    absorptions = 0.7 - 0.3 * np.exp(-np.square(bands[:, None] - [15, 30, 45]) / 8)
    cube = MAPS @ absorptions.T + np.random.default_rng(0).normal(0, 0.001, (24, 30, 60))
    draft = hsu_cli.unmix(cube, 3, method="spa", wavelengths=2000 + 5 * bands, **options)
    result = hsu_cli.edit(draft, label=SPOTS)
    assert options.keys() <= result.record["settings"].keys()
    assert result.record["labels"]["left_out_accuracy"] == 1


def test_warnings_about_the_draft_end_with_it():
    draft = hsu_cli.unmix(CUBE, 2, max_iter=1, tol=0)
    assert draft.record["warning_codes"]
    assert hsu_cli.edit(draft, label=SPOTS).record["warning_codes"] == []


@pytest.mark.parametrize(
    ("flags", "code", "fact"),
    [
        ("--label a=0,0 --label b=12,0", "bad-label", "b=12,0"),
        ("--label a=0,0 --label b=24,0", "bad-label", "rows 0 to 23"),
        ("--label a=0,0 --label A=9,9", "one-class", "'a'"),
        ("--label a=0,0 --label b=9,9 --rename 1=c", "labels-replace", "rename"),
        ("--labels a/spots.csv", "no-labels", "spots.csv"),
    ],
)
def test_labels_that_cannot_be_used_are_refused(hsu, draft, flags, code, fact):
    answer = hsu("edit a -o b --json", flags, status=(1, 2)).json
    assert answer["code"] == code
    assert fact in answer["error"]
    assert not Path("b").exists()


def test_places_that_are_no_single_pixel_are_refused(hsu, draft):
    x, y = map_xy(0, 0)
    table = write_table(f"row,col,x,y,class\n0,0,{x},{y},a\n9,9,{x},{y},b\n")
    assert "Spot 2" in hsu("edit a -o b --labels", table, status=(1, 2)).err
    polygons = write_geojson([point(0, 0), square(5, 5, 3)], [{"class": "a"}, {"class": "b"}])
    assert "--samples" in hsu("edit a -o b --labels", polygons, status=(1, 2)).err


def test_a_point_that_misses_the_data_is_left_out_with_a_warning(hsu, draft):
    lines = [f"{name},{row},{col}" for name, row, col in [*ROWS, ("soil", 12, 0), ("soil", 99, 0)]]
    table = write_table("\n".join(["kind,row,col", *lines]))
    run = hsu("edit a -o b --json --classes kind --labels", table).json
    assert (labels_of(run), run["warning_codes"]) == (ROWS, ["left-out"])
    assert "10-11" in run["warnings"][0]
