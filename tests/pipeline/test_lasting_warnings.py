"""A warning stays with every result made from its cause, until that is gone."""

import json
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv, read_run, read_spectra, write_envi
from tests.support.small_scenes import landscape, small_scene
from tests.support.stability import two_roofs


def warnings(folder, code):
    record = read_run(folder)
    pairs = zip(record["warning_codes"], record["warnings"], strict=True)
    return [text for other, text in pairs if other == code]


def add_warnings(folder, **texts):
    """Put warnings in a record, which holds no more of one than its code and its text."""
    record = read_run(folder)
    record["warning_codes"] += [code.replace("_", "-") for code in texts]
    record["warnings"] += texts.values()
    Path(folder, "run.json").write_text(json.dumps(record))


@pytest.fixture
def draft(hsu):
    write_envi("s.hdr", small_scene()[0])
    hsu("unmix s.hdr -r 3 -o a")
    assert not read_run("a")["warnings"]


def test_the_rival_stays_under_the_new_names_until_its_material_is_dropped(hsu):
    write_envi("s.hdr", two_roofs(0))
    write_envi("other.hdr", two_roofs(1))
    hsu("unmix s.hdr -r 3 -o a")
    swapped = int(np.argmax(read_run("a")["details"]["rival"]["degrees"]))
    other = (swapped + 1) % 3
    hsu(f"edit a --rename {swapped + 1}=roof -o named", report=True)
    hsu(f"edit named --merge roof,{other + 1}=built -o merged", report=True)
    hsu("edit named --add x=45,30 -o added")
    hsu("apply named other.hdr -o applied")
    hsu("rerun merged -o again")
    rival = np.array(read_csv("a/rival.csv")[1:], float)[:, -3:]
    folders = {
        "named": "roof",
        "added": "roof",
        "applied": "roof",
        "merged": "built",
        "again": "built",
    }
    for folder, name in folders.items():
        (text,) = [text for text in warnings(folder, "unstable") if "rival.csv" in text]
        assert f"in {name} (" in text
        header, *rows = read_csv(f"{folder}/rival.csv")
        first = header.index("band") + 1 + ("wavelength_nm" in header)
        assert header[first + swapped].startswith(name)
        np.testing.assert_array_equal(np.array(rows, float)[:, first : first + 3], rival)
    assert "place of built" in Path("merged/report.html").read_text()
    hsu("edit named --drop roof -o dropped")
    assert not Path("dropped/rival.csv").exists()
    assert "rival" not in " ".join(read_run("dropped")["warnings"])


def test_haze_stays_with_its_cube_and_alike_classes_with_their_model(hsu):
    centres = np.array([450, 490, 560, 665, 705, 740, 790, 860])
    clear = landscape(centres)[0]
    for name, cube in (("clear", clear), ("hazy", clear + 0.1 * (450 / centres) ** 4)):
        write_envi(f"{name}.hdr", cube.astype(np.float32))
    Path("nm.txt").write_text("\n".join(map(str, centres)))
    hsu("unmix hazy.hdr --wavelengths nm.txt --cover --method fcls -o a")
    hsu("edit a --rename water=lake --rename soil=loam -o named")
    hsu("edit named --drop built -o dropped")
    hsu("edit dropped --merge 2,loam=bare -o merged")
    hsu("apply named hazy.hdr --wavelengths nm.txt -o same")
    hsu("apply named clear.hdr --wavelengths nm.txt -o other")
    for folder in ("named", "dropped", "merged", "same"):
        assert warnings(folder, "atmosphere") == warnings("a", "atmosphere") != []
    assert not warnings("other", "atmosphere")
    for folder in ("named", "other"):
        assert "dry vegetation, loam and built" in warnings(folder, "confusable")[0]
    assert "dry vegetation and loam can" in warnings("dropped", "confusable")[0]
    assert not warnings("merged", "confusable")


def test_a_warning_of_the_reader_stands_once_whether_the_cube_is_read_or_not(hsu):
    cube = small_scene()[0]
    cube[:2, :2] = -9999
    write_envi("s.hdr", cube)
    hsu("unmix s.hdr -r 3 --method spa -o a")
    hsu("edit a --rename 1=x -o b")
    hsu("edit b --drop 3 -o c")
    hsu("edit c --rename x=y -o d")
    hsu("rerun d -o e")
    assert [len(warnings(folder, "no-data")) for folder in "abcde"] == [1] * 5


def test_a_missing_material_is_warned_of_until_it_is_added(hsu):
    cube, _, maps = small_scene()
    write_envi("s.hdr", cube)
    hsu("unmix s.hdr -r 2 -o a")
    hsu("edit a --rename 1=x -o b")
    assert warnings("b", "missing-material") == warnings("a", "missing-material") != []
    spectra = small_scene()[1]
    first = hsu_cli.unmix(cube, endmembers=spectra[:, :2])
    assert "missing-material" in hsu_cli.edit(first, drop=1).record["warning_codes"]
    pixel = np.unravel_index(maps[..., 2].argmax(), maps.shape[:2])
    assert "missing-material" in hsu_cli.edit(first, add={"x": (2, 3)}).record["warning_codes"]
    assert "missing-material" not in hsu_cli.edit(first, add={"x": pixel}).record["warning_codes"]


def test_too_many_materials_are_warned_of_until_they_are_merged(hsu):
    write_envi("s.hdr", small_scene()[0])
    codes = hsu("unmix s.hdr -r 4 -o a --json").json["warning_codes"]
    assert "fewer-materials" in codes
    hsu("edit a", *(f"--rename {number}=m{number}" for number in range(1, 5)), "-o b")
    assert sorted(read_run("b")["warning_codes"]) == sorted(codes)
    assert "material_" not in " ".join(read_run("b")["warnings"])
    hsu("edit b --merge 1,2=x -o c")
    assert not warnings("c", "fewer-materials")
    assert read_spectra("c").shape[1] == 3


def test_only_a_warning_about_the_model_goes_to_another_cube(hsu, draft):
    add_warnings(
        "a",
        unnamed="material_2 stays unnamed: nothing is near.",
        not_converged="The solver did not converge.",
        offset="There may be an offset.",
        other_version="The run was made with hsu 0.1.0.",
    )
    write_envi("other.hdr", small_scene(noise=0.003)[0])
    hsu("apply a other.hdr -o other")
    hsu("apply a s.hdr -o same")
    hsu("edit a --rename 1=x -o first")
    hsu("edit a --rename 2=x -o second")
    assert read_run("other")["warning_codes"] == ["unnamed", "not-converged"]
    for folder in ("same", "first"):
        assert read_run(folder)["warning_codes"] == ["unnamed", "not-converged", "offset"]
    assert read_run("second")["warning_codes"] == ["not-converged", "offset"]


def test_a_lost_calibration_is_warned_of_until_there_is_a_new_one(hsu, draft):
    add_warnings("a", calibration="There is no dark reference.")
    first = hsu_cli.load_result("a")
    scaled = first.abundances * [1, 2, 3]
    known = hsu_cli.Result(first.spectra, scaled / scaled.sum(-1, keepdims=True))
    hsu_cli.save_result(known, "known")
    hsu("edit a --calibrate known -o b")
    hsu("edit b --drop 3 --add material_3=11,9 -o c")
    hsu("edit c --rename 1=x -o d")
    hsu("edit d --rename x=material_1 --calibrate known -o e")
    assert [len(warnings(folder, "calibration")) for folder in "bcde"] == [1, 2, 2, 1]
    assert "dark" in warnings("e", "calibration")[0]
