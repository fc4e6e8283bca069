"""Rival answers and movement: found where an answer can jump, whatever the seed or orientation."""

from pathlib import Path

import numpy as np
import pytest

from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.runtime.threads import compute_threads
from tests.support import scenes
from tests.support.files import read_spectra, write_envi
from tests.support.stability import BLUE, RED, checked, two_roofs

TURNS = {
    "upside down": np.flipud,
    "mirrored": np.fliplr,
    "transposed": lambda cube: cube.swapaxes(0, 1),
}


def real_cube(name):
    return np.moveaxis(scenes.real(name)[0].planes, 0, -1)


@pytest.mark.parametrize("seed", range(3))
def test_with_room_for_one_of_two_equal_roofs_the_other_is_the_rival(seed):
    checks = checked(two_roofs(seed), 3)
    angles = spectral_angles(checks.spectra, checks.rival).diagonal()
    assert np.sort(angles)[1] < 3
    roofs = np.column_stack([checks.spectra[:, angles.argmax()], checks.rival[:, angles.argmax()]])
    assert spectral_angles(np.column_stack([RED, BLUE]), roofs).min(axis=1).max() < 3


@pytest.mark.parametrize(("blue_rows", "materials"), [(16, 4), (3, 3)])
def test_room_for_both_roofs_or_a_much_smaller_one_is_quiet(blue_rows, materials):
    checks = checked(two_roofs(0, blue_rows), materials)
    assert checks.rival is None
    assert checks.movement.max() < 3


@pytest.mark.parametrize("vertices", ["clusters", "corners"])
def test_movement_depends_on_neither_the_seed_nor_the_orientation(vertices):
    cube = two_roofs(0)
    movement = np.sort(checked(cube, 4, vertices=vertices).movement)
    assert movement.min() > 0
    np.testing.assert_array_equal(
        np.sort(checked(cube, 4, vertices=vertices, seed=7).movement), movement
    )
    for turn in TURNS.values():
        turned = checked(turn(cube), 4, vertices=vertices).movement
        np.testing.assert_allclose(np.sort(turned), movement, atol=0.05)


def test_the_search_gives_the_same_bits_on_any_number_of_threads():
    runs = []
    for threads in (1, 3):
        with compute_threads(threads):
            runs.append(checked(two_roofs(0), 9))
    for first, second in zip(*runs, strict=True):
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("turn", [np.asarray, *TURNS.values()], ids=["as it is", *TURNS])
def test_the_rival_on_urban_is_the_answer_that_one_row_less_gives(data, turn):
    whole, cut = (checked(turn(real_cube("urban_road5")[first:]), 5) for first in (0, 1))
    assert spectral_angles(whole.spectra, cut.spectra).min(axis=1).max() > 10
    for one, other in [(whole, cut), (cut, whole)]:
        assert spectral_angles(one.rival, other.spectra).min(axis=1).max() < 3


@pytest.mark.parametrize(("name", "materials"), [("samson", 3), ("jasper", 4), ("moffett", 3)])
def test_scenes_with_one_good_answer_are_quiet(data, name, materials):
    for cube in (real_cube(name), np.flipud(real_cube(name))):
        checks = checked(cube, materials)
        assert checks.rival is None
        assert checks.movement.max() < 3


def test_a_rival_is_warned_of_and_kept_for_the_report_and_for_another_run(hsu):
    write_envi("s.hdr", two_roofs(0))
    run = hsu("unmix s.hdr -r 3 -o out --json", report=True).json
    (warning,) = [text for text in run["warnings"] if "rival.csv" in text]
    assert run["warning_codes"][run["warnings"].index(warning)] == "unstable"
    swapped = int(np.argmax(run["details"]["rival"]["degrees"]))
    name = run["materials"][swapped]["name"]
    assert name in warning
    assert f"place of {name}" in Path("out/report.html").read_text()
    hsu("unmix s.hdr --endmembers out/rival.csv -o other")
    roofs = np.column_stack([read_spectra(folder)[:, swapped] for folder in ("out", "other")])
    assert spectral_angles(np.column_stack([RED, BLUE]), roofs).min(axis=1).max() < 3
    assert "rival.csv" not in hsu("unmix s.hdr -r 4 -o out --overwrite --json").json["files"]
