"""`hsu edit`: merging, renaming, dropping and adding materials."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.io.text.text import one_line
from hsu_cli.pipeline.jobs.changes import Changes
from tests.support.files import (
    open_maps,
    read_csv,
    read_maps,
    read_run,
    read_spectra,
    snapshot,
    write_envi,
)
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

CUBE, MAPS = read_maps(SAMPLE.parent, "scene"), read_maps(TRUTH)
LIBRARY = SAMPLE.with_name("library.csv")
OLD = ROOT / "tests/fixtures/format_1"


def names(folder):
    return [material["name"] for material in read_run(folder)["materials"]]


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def purest(material):
    return "{},{}".format(*np.unravel_index(MAPS[..., material].argmax(), MAPS.shape[:2]))


@pytest.fixture
def draft(hsu):
    """A result in `a`, of a cube in the working folder with one pixel of no data."""
    cube = small_scene()[0]
    cube[2, 3] = np.nan
    write_envi("s.hdr", cube)
    hsu("unmix s.hdr -r 3 -o a")


@pytest.mark.parametrize("kind", ["blind", "tiles", "classes"])
def test_a_merge_adds_maps_up_and_changes_no_other(hsu, kind):
    if kind == "tiles":
        unmix_in_tiles(SAMPLE, "a")
    else:
        options = ["-r 4"] if kind == "blind" else ["--classes class --endmembers", LIBRARY]
        hsu("unmix", SAMPLE, *options, "-o a")
    source = snapshot("a")
    run = hsu("edit a --merge 4,2=both --rename 3=third -o b --json", report=kind == "blind").json
    assert snapshot("a") == source
    before, after = read_maps("a"), read_maps("b")
    assert names("b") == [names("a")[0], "both", "third"] == read_csv("b/endmembers.csv")[0][2:]
    np.testing.assert_array_equal(after[..., 1], before[..., 1] + before[..., 3])
    for layer in ("abundances", "uncertainty"):
        np.testing.assert_array_equal(
            read_maps("b", layer)[..., ::2], read_maps("a", layer)[..., ::2]
        )
    for layer in ("residual", "brightness"):
        np.testing.assert_array_equal(read_maps("b", layer), read_maps("a", layer))
    assert [m["cover"] for m in run["materials"]] == pytest.approx(
        after.mean(axis=(0, 1)), abs=1e-5
    )
    assert set(read_run("a")["files"]) <= set(run["files"])
    assert run.get("tiles") == read_run("a").get("tiles")
    with open_maps("b") as maps:
        assert (maps.crs.to_epsg(), maps.descriptions) == (32633, tuple(names("b")))


@pytest.mark.parametrize("options", [{}, {"method": "bundles"}], ids=str)
def test_the_uncertainty_of_a_merge_is_that_of_the_sum(options):
    """Two spectra that are much alike are each uncertain, but their sum is not."""
    rng, spectra = np.random.default_rng(0), small_scene(bands=40)[1]
    twin = spectra[:, 0] + 0.02 * np.cos(np.linspace(0, 5, 40))
    spectra = np.column_stack([spectra, twin])
    maps = 2 + np.sin(np.mgrid[:40, :40].T @ rng.uniform(0.02, 0.1, (2, 4)) + np.arange(4))
    maps /= maps.sum(axis=-1, keepdims=True)
    cube = maps @ spectra.T + rng.normal(0, 0.01, (40, 40, 40))
    first = hsu_cli.unmix(cube, endmembers=spectra, **(options or {"tv": 0, "sparsity": 0}))
    merged = hsu_cli.edit(first, merge={"sum": [1, 4]})
    stated = rms(merged.layers["uncertainty"][..., 0])
    error = merged.maps[0] - maps[..., ::3].sum(-1)
    assert stated < 0.4 * rms(first.layers["uncertainty"][..., 0])
    assert 0.7 < stated / rms(error) < (3 if options else 1.3)


def test_a_merged_endmember_weighs_its_parts_by_cover_in_one_edit_or_two(hsu):
    hsu("unmix", SAMPLE, "--endmembers", TRUTH, "--method fcls -o a")
    covers = read_maps("a").mean(axis=(0, 1), dtype=float)
    expected = np.average(read_spectra("a")[:, :3], axis=1, weights=covers[:3])
    hsu("edit a --merge 1,2,3=x -o once")
    hsu("edit a --merge 1,2=y -o half")
    hsu("edit half --merge 1,2=x -o twice")
    hsu("edit once --drop 2 --add z=1,1 -o solved")
    hsu("apply once", SAMPLE, "-o applied")
    for folder in ("once", "twice", "solved", "applied"):
        np.testing.assert_allclose(read_spectra(folder)[:, 0], expected, rtol=1e-5)
    np.testing.assert_array_equal(read_spectra("once")[:, 1], read_spectra("a")[:, 3])


def test_dropping_and_adding_solve_again_with_the_others_held(hsu):
    hsu("unmix", SAMPLE, "--endmembers", TRUTH, "-o a")
    hsu("edit a --drop 2 -o b")
    np.testing.assert_array_equal(read_spectra("b"), read_spectra("a")[:, [0, 2, 3]])
    np.testing.assert_allclose(read_maps("b").sum(axis=-1), 1, atol=1e-5)
    assert read_run("b")["rms_residual"] > 3 * read_run("a")["rms_residual"]
    hsu(f"edit b --add back={purest(1)} -o c")
    row, col = map(int, purest(1).split(","))
    np.testing.assert_allclose(read_spectra("c")[:, 3], CUBE[row, col], rtol=1e-7)
    assert rms(read_maps("c")[..., [0, 3, 1, 2]] - MAPS) < 0.01


@pytest.mark.parametrize("classes", [False, True])
def test_materials_are_added_from_places(hsu, classes):
    hsu("unmix", SAMPLE, "--endmembers", TRUTH, "-o a")
    pixels = np.argwhere(MAPS[..., 1] > 0.99)[:: 20 if classes else 10_000]
    Path("p.csv").write_text("row,col,kind\n" + "".join(f"{r},{c},bare\n" for r, c in pixels))
    hsu("edit a --drop 2 --samples p.csv -o b", "--classes kind" if classes else "")
    assert names("b")[3:] == ["bare"]
    np.testing.assert_allclose(read_spectra("b")[:, 3], CUBE[tuple(pixels.T)].mean(0), rtol=1e-5)
    assert rms(read_maps("b")[..., [0, 3, 1, 2]] - MAPS) < 0.01
    assert (
        "'bare' would be used twice"
        in hsu("edit b --samples p.csv --classes kind -o c", status=2).err
    )
    Path("p.csv").write_text("row,col\n1,1\n")
    assert "p.csv has changed" in hsu("rerun b -o c", status=2).err


def test_a_number_that_an_edit_has_parted_from_its_name_is_refused(hsu, draft):
    hsu("edit a --drop 1 -o b")
    error = hsu("edit b --rename 2=x -o c", status=2).err
    assert "material_3" in error
    assert "material_2" in error
    for words in ("material_3=x", "02=x"):
        assert hsu_cli.edit("b", rename=words).names == ("material_2", "x")
    assert hsu_cli.edit("b", rename="1=x").names == ("x", "material_3")
    # What was number 2 is now part of the first.
    hsu("edit a --merge 1,2=both -o d")
    for number in (2, "2"):
        with pytest.raises(hsu_cli.HsuError) as refusal:
            hsu_cli.edit("d", drop=number)
        assert refusal.value.code == "ambiguous-name"


def test_places_without_names_are_numbered_on(hsu, draft):
    Path("p.csv").write_text("row,col\n1,1\n9,9\n")
    hsu("edit a --drop 1 --rename 2=material_4 --samples p.csv -o b")
    assert names("b") == ["material_4", "material_3", "material_5", "material_6"]
    Path("p.csv").write_text("row,col,name\n1,1,material_1\n")
    assert "would be used twice" in hsu("edit a --samples p.csv -o c", status=2).err


def test_edits_chain_are_recorded_and_rerun_even_without_their_sources(hsu, draft):
    steps = [
        "--add x=1,1 --add y=9,9",
        "--merge 1,x=one",
        "--merge one,y=one --drop 2",
        "--rename 2=two",
    ]
    for step, (source, folder) in zip(steps, ["ab", "bc", "cd", "de"], strict=True):
        hsu("edit", source, step, "-o", folder)
    edits = read_run("e")["edits"]
    assert [edit["add"] for edit in edits] == [{"x": [1, 1], "y": [9, 9]}, {}, {}, {}]
    assert (edits[2]["merge"], edits[2]["drop"]) == ({"one": ["one", "y"]}, ["material_2"])
    assert [(m["name"], m.get("spectra")) for m in read_run("e")["materials"]] == [
        ("one", 3),
        ("two", None),
    ]
    for gone in (False, True):
        for folder in "bcde":
            hsu(f"rerun {folder} -o again --overwrite")
            assert read_run("again")["edits"] == read_run(folder)["edits"]
            assert names("again") == names(folder)
            for layer in read_run(folder)["layers"]:
                np.testing.assert_array_equal(read_maps("again", layer), read_maps(folder, layer))
            if gone:
                shutil.rmtree(folder)


@pytest.mark.parametrize(
    "folder",
    ["result_envi", "result_tiff", *(f"hsu_0.2.0/{n}" for n in ("blind", "classes", "shared/may"))],
)
def test_a_folder_of_an_earlier_release_is_edited(hsu, folder):
    before = read_maps(OLD / folder)
    hsu("edit", OLD / folder, "--merge 1,3=both -o b")
    np.testing.assert_array_equal(read_maps("b")[..., 0], before[..., 0] + before[..., 2])
    np.testing.assert_array_equal(read_maps("b")[..., 1], before[..., 1])
    # Two fractions that sum to one are equally uncertain.
    first, second = read_maps("b", "uncertainty").T
    assert rms(first) == pytest.approx(rms(second), rel=0.3)
    hsu("rerun b -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("b"))
    hsu("edit", OLD / folder, "--drop 1 --add x=1,1 -o c")
    np.testing.assert_allclose(
        read_spectra("c")[:, :2], read_spectra(OLD / folder)[:, 1:], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--drop 4", "no material '4'. The result has 1 material_1, 2 material_2"),
        ("--drop 0", "no material '0'"),
        ("--merge 1,oak=tree", "no material 'oak'"),
        ("--merge 1,2", "MATERIALS=NAME"),
        ("--rename 1=", "not blank"),
        ("--rename 1=material_2", "'material_2' would be used twice"),
        ("--rename 1=x --add x=1,1", "'x' would be used twice"),
        ("--merge 1,2=x --drop material_2", "'material_2' is used twice"),
        ("--add x=2,3", "x=2,3: that pixel has no data"),
        ("--add x=14,0", "x=14,0: that pixel lies outside the cube's rows 0 to 13"),
        ("--add x=-1,0", "x=-1,0: that pixel lies outside"),
        ("--add x=1", "NAME=ROW,COL"),
        ("--drop 1,2,3", "no material"),
        ("--classes kind", "--samples"),
        ("", "Nothing to change"),
    ],
)
def test_a_bad_edit_is_named_and_harms_nothing(hsu, draft, words, cause):
    before = snapshot(".")
    assert cause in hsu("edit a -o b", words, status=2).err
    assert snapshot(".") == before


def test_the_source_is_never_the_output(hsu, draft):
    Path("link").symlink_to("a")
    before = snapshot("a")
    for output in ("a", "link", "a/../a"):
        assert "the result itself" in hsu("edit a --drop 1 --overwrite -o", output, status=2).err
    assert snapshot("a") == before


def test_the_cube_may_move_but_not_change(hsu, draft):
    Path("there").mkdir()
    for name in ("s.hdr", "s.img"):
        Path(name).rename(f"there/{name}")
    assert "--cube" in hsu("edit a --drop 1 -o b", status=2).err
    hsu("edit a --drop 1 --cube there/s.hdr -o b")
    hsu("edit b --rename 1=x -o c")
    with Path("there/s.hdr").open("a") as header:
        header.write("data ignore value = 0.5\n")
    assert "s.hdr has changed" in hsu("edit c --drop 1 -o d", status=2).err
    write_envi("there/s.hdr", small_scene(noise=0.003)[0])
    assert "s.img has changed" in hsu("edit b --drop 1 -o d", status=2).err
    assert not Path("d").exists()


def test_the_input_options_and_a_pixels_place_in_the_file_are_kept(hsu):
    hsu("unmix", SAMPLE, "-r 4 --window 10:50,20:70 --drop-bands 1-5 -o a")
    hsu("edit a --add x=12,65 -o b")
    assert read_maps("b").shape == (40, 50, 5)
    np.testing.assert_allclose(read_spectra("b")[:, 4], CUBE[12, 65, 5:], rtol=1e-7)


def test_an_edit_is_not_taken_for_the_run_that_resume_asks_for(hsu, draft):
    hsu("edit a --merge 1,2=x -o b")
    hsu("unmix s.hdr -r 3 -o b --resume")
    assert names("b") == names("a")


@pytest.mark.parametrize("name", ["band", "wavelength_nm", "450", "=1+1", "a, b=c", "<b>forêt"])
def test_any_name_gives_a_result_that_opens_and_is_edited(hsu, draft, name):
    hsu_cli.edit("a", rename={1: name}, output="b", report=False)
    assert hsu_cli.load_result("b").names[0] == name
    assert hsu_cli.edit("b", merge=f"{name},3=x").names == ("x", "material_2")


def test_names_may_be_swapped_and_a_name_that_is_anothers_number_is_refused():
    names = ("2", "Soil", "water")
    assert Changes.from_arguments(names, rename=["soil=water", "WATER=Soil"]).remaining_names == [
        "2",
        "water",
        "Soil",
    ]
    with pytest.raises(hsu_cli.HsuError, match="two materials"):
        Changes.from_arguments(names, drop="2")
    assert Changes.from_arguments(names, drop="1").remaining_names == ["Soil", "water"]
    assert Changes.from_arguments(("2", "1"), drop="01").remaining_names == ["1"]
    assert Changes.from_arguments(names, drop=2).remaining_names == ["2", "water"]


WORDS = st.text("ab,= 1é", min_size=1, max_size=5).map(one_line).filter(bool)


@given(st.lists(WORDS, min_size=2, max_size=4, unique=True), st.text("ab,=12 ", max_size=9))
def test_any_text_is_a_merge_that_loses_no_material_or_is_refused(names, text):
    second = "02" if names[1] == "1" else names[1]
    assert Changes.from_arguments(tuple(names), merge=f"{second}=new").remaining_names[1] == "new"
    try:
        parts = Changes.from_arguments(tuple(names), merge=text).remaining_parts
    except hsu_cli.HsuError:
        return
    assert sorted(part for _, indices in parts for part in indices) == list(range(len(names)))


def test_a_result_of_an_array_is_edited_while_the_array_is_unchanged(hsu):
    cube = small_scene()[0]
    first = hsu_cli.unmix(cube, 3)
    hsu_cli.save_result(first, "a")
    with pytest.raises(hsu_cli.HsuError, match="cube="):
        hsu_cli.edit("a", drop=1)
    fewer = hsu_cli.edit(first, drop=[1])
    np.testing.assert_array_equal(hsu_cli.edit("a", drop=1, cube=cube).abundances, fewer.abundances)
    cube[0, 0] *= 2
    with pytest.raises(hsu_cli.HsuError, match="has changed"):
        hsu_cli.edit(first, drop=1)


def test_an_edit_in_python_is_saved_and_rerun(hsu, draft):
    edited = hsu_cli.edit(hsu_cli.unmix("s.hdr", 3), merge={"x": ["material_1", 2]})
    hsu_cli.save_result(edited, "b")
    np.testing.assert_array_equal(hsu_cli.rerun("b").abundances, edited.abundances)
    assert hsu_cli.edit(hsu_cli.load_result("b"), rename={"x": "y"}).names == ("y", "material_3")


@pytest.mark.parametrize("classes", ["", "--classes kind"])
def test_unmix_holds_given_spectra_beside_marked_ones(hsu, classes):
    rows = [row[:-1] for row in read_csv(TRUTH / "endmembers.csv")]
    Path("three.csv").write_text("\n".join(map(",".join, rows)))
    Path("p.csv").write_text(f"row,col,kind\n{purest(3)},fourth\n")
    hsu("unmix", SAMPLE, "--endmembers three.csv --samples p.csv -o out", classes)
    assert names("out") == [*rows[0][2:], "fourth"]
    assert rms(read_maps("out") - MAPS) < (0.05 if classes else 0.01)
