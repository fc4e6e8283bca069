"""A batch that grows: its summary, its index and the names of its folders."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hsu_cli.pipeline.jobs.batch_folder import scene_folders
from tests.support.files import read_csv, read_maps, read_spectra, snapshot, write_envi
from tests.support.small_scenes import small_scene

CUBE = small_scene()[0]


def write_scenes(*paths):
    for shift, path in enumerate(map(Path, paths)):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_envi(path, np.roll(CUBE, 3 * shift, axis=1))


def column(folder, title):
    header, *rows = read_csv(f"{folder}/summary.csv")
    return [row[header.index(title)] for row in rows]


def listed(folder):
    return [path.name for path in scene_folders(Path(folder))[0]]


@pytest.fixture
def scenes(hsu):
    write_scenes("a.hdr", "b.hdr", "c.hdr", "d.hdr")
    hsu("unmix a.hdr -r 3 -o model")


@pytest.mark.parametrize("command", ["apply model", "unmix -r 3", "unmix -r 3 --shared-endmembers"])
@pytest.mark.parametrize("additions", [["c.hdr", "d.hdr", "c.hdr"], ["b.hdr c.hdr d.hdr"]])
def test_adding_scenes_gives_the_batch_of_them_all(hsu, scenes, command, additions):
    hsu(command, "a.hdr b.hdr c.hdr d.hdr -o whole")
    for cubes in ("a.hdr b.hdr", *additions):
        hsu(command, cubes, "-o grown --resume")
    assert {path.name for path in Path("grown").iterdir()} == {
        path.name for path in Path("whole").iterdir()
    }
    for title in set(read_csv("whole/summary.csv")[0]) - {"status", "seconds"}:
        assert column("grown", title) == column("whole", title)
    for name in "abcd":
        np.testing.assert_array_equal(read_maps(f"grown/{name}"), read_maps(f"whole/{name}"))


def test_the_index_shows_the_earlier_scenes_whose_cubes_are_gone(hsu, scenes):
    hsu("apply model a.hdr b.hdr -o series", report=True)
    before = snapshot("series/b")
    Path("b.hdr").unlink()
    hsu("apply model c.hdr -o series --resume")
    assert snapshot("series/b") == before
    assert all(f'"./{name}/' in Path("series/index.html").read_text() for name in "abc")


def test_a_failed_scene_stays_in_the_summary_until_it_is_mended(hsu, scenes):
    hsu("apply model a.hdr b.hdr -o series")
    whole = Path("b.img").read_bytes()
    Path("b.img").write_bytes(whole[:-8])
    hsu("apply model b.hdr -o series --resume", status=1)
    hsu("apply model c.hdr -o series --resume")
    assert column("series", "status") == ["done", "failed", "done"]
    assert scene_folders(Path("series")) == ([Path("series/a"), Path("series/c")], ["b"])
    Path("b.img").write_bytes(whole)
    hsu("apply model b.hdr -o series --resume")
    assert listed("series") == ["a", "b", "c"]


def test_a_folder_that_left_the_batch_is_neither_listed_nor_brought_back(hsu, scenes):
    hsu("apply model a.hdr b.hdr c.hdr -o series")
    hsu("apply model a.hdr b.hdr -o series --overwrite")
    assert listed("series") == ["a", "b"]
    shutil.rmtree("series/a")
    hsu("apply model d.hdr -o series --resume")
    assert listed("series") == column("series", "scene") == ["b", "d"]


def test_a_scene_of_another_model_hides_no_other(hsu, scenes):
    hsu("apply model a.hdr b.hdr -o series")
    assert "comparable" in hsu("unmix c.hdr -r 2 -o series --resume").err
    assert listed("series") == ["a", "b", "c"]


def test_an_interrupted_batch_takes_another_scene(hsu, scenes):
    hsu("apply model a.hdr b.hdr -o series")
    Path("series/summary.csv").unlink()
    hsu("apply model c.hdr -o series --resume")
    assert listed("series") == ["a", "b", "c"]


@pytest.mark.parametrize(
    "command",
    [
        "apply model c.hdr -o series --overwrite",
        "edit model --rename 1=x -o series --overwrite",
        "unmix b.hdr c.hdr -r 3 -o model --resume",
        "unmix b.hdr -r 3 -o model --resume",
    ],
)
def test_no_result_hides_a_batch_or_is_resumed_from_another_cube(hsu, scenes, command):
    hsu("apply model a.hdr b.hdr -o series")
    before = snapshot(".")
    assert "holds" in hsu(command, status=2).err
    assert snapshot(".") == before


def test_equal_stems_are_named_by_their_folders_in_any_order(hsu):
    cubes = ["may/l2/s.hdr", "june/l2/s.hdr", "x/s.hdr", "x_s.hdr", "may/t.hdr"]
    write_scenes(*cubes)
    hsu("unmix", *cubes, "-r 3 --method spa -o one")
    hsu("unmix", *cubes[::-1], "-r 3 --method spa -o other")
    assert column("one", "scene") == column("other", "scene")[::-1]
    assert column("one", "scene") == ["may_l2_s", "june_l2_s", "x_s", "x_s_2", "t"]
    hsu("unmix june/l2/s.hdr -r 3 --method spa -o alone")
    np.testing.assert_array_equal(read_spectra("alone"), read_spectra("one/june_l2_s"))
    np.testing.assert_array_equal(read_maps("alone"), read_maps("one/june_l2_s"))


def test_a_scene_keeps_its_folder_as_others_come_and_its_cube_moves_or_goes(hsu):
    write_scenes("may/s.hdr", "t.hdr", "june/s.hdr", "july/s.hdr")
    command = "unmix -r 3 --method spa -o out --resume"
    hsu(command, "may/s.hdr t.hdr")
    before = snapshot("out/s")
    hsu(command, "june/s.hdr may/s.hdr")
    Path("may").rename("spring")
    hsu(command, "spring/s.hdr")
    shutil.rmtree("spring")
    hsu(command, "july/s.hdr")
    assert column("out", "scene") == ["s", "t", "june_s", "july_s"]
    assert snapshot("out/s") == before
