"""Rare materials, and the patches that a result's materials do not explain."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.optimize import nnls

import hsu_cli
from hsu_cli.methods.patches import UnexplainedPixels
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.pipeline.scan import sample
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.scan.scene import scene_from
from tests.support.runs import load, unmix_in_tiles
from tests.support.small_scenes import small_scene

X = np.linspace(0, 1, 24)
TARGETS = np.stack([0.1 + 0.6 * (abs(X - 0.25) < 0.1), 0.3 + 0.15 * np.cos(25 * X)], axis=1)
PLACES = [np.s_[10:13, 30:33], np.s_[24:26, 24:26]]  # Four tiles of 25 x 25 meet in the second.


def field(variability=0.0):
    """Return a cube of three materials, whose pixels may vary in shape, and their spectra."""
    cube, spectra, _ = small_scene(48, 48)
    shapes = np.cos(np.outer(np.arange(1, 9), np.pi * X)) / np.arange(1, 9)[:, None]
    amounts = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(48, 48, 8)), (2, 2, 0))
    return (cube * (1 + variability * amounts / amounts.std() @ shapes)).astype("f4"), spectra


def with_targets(cube):
    cube = cube.copy()
    noise = np.random.default_rng(1).normal(0, 0.002, cube.shape)
    for place, spectrum in zip(PLACES, TARGETS.T, strict=True):
        cube[place] = spectrum + noise[place]
    return cube


def patches(result):
    return result.record["unexplained_patches"]


def targets_of(listed, origin=0):
    """Return the index of the target that each patch lies in, and its size."""
    numbers = np.full((48, 48), -1)
    for index, place in enumerate(PLACES):
        numbers[place] = index
    return [(numbers[p["row"] - origin, p["col"] - origin], p["pixels"]) for p in listed]


BOTH = [(0, 9), (1, 4)]


@pytest.mark.parametrize("variability", [0, 0.01])
@pytest.mark.parametrize("materials", [5, 8])
def test_spare_materials_go_to_the_targets(variability, materials):
    result = hsu_cli.unmix(with_targets(field(variability)[0]), materials)
    angles = spectral_angles(TARGETS, result.endmembers)
    assert angles.min(axis=1).max() < 1
    assert patches(result) == []
    for place, index in zip(PLACES, angles.argmin(axis=1), strict=True):
        assert result.maps[index][place].min() > 0.9
        name = result.names[index]
        assert not [text for text in result.record["warnings"] if f"{name} is barely" in text]


def test_no_true_material_is_given_up_for_a_patch():
    cube, spectra = field(0.01)
    result = hsu_cli.unmix(with_targets(cube), 3)
    assert spectral_angles(spectra, result.endmembers).min(axis=1).max() < 3
    assert targets_of(patches(result)) == BOTH


@pytest.mark.parametrize(
    "options", [{}, {"method": "fcls"}, {"method": "bundles"}, {"mixing": "hapke"}]
)
def test_given_spectra_leave_the_targets_unexplained_and_nothing_else(options):
    cube, spectra = field(0.01)
    if "mixing" in options:  # Pure pixels suit every mixing model.
        cube = spectra.T[small_scene(48, 48)[2].argmax(axis=2)]
    assert patches(hsu_cli.unmix(cube, endmembers=spectra, **options)) == []
    result = hsu_cli.unmix(with_targets(cube), endmembers=spectra, **options)
    assert targets_of(patches(result)) == BOTH


def test_the_angle_is_that_of_the_pixel_from_the_nearest_mixture():
    cube, spectra = field()
    cube = with_targets(cube)
    result = hsu_cli.unmix(cube, endmembers=spectra)
    for patch in patches(result):
        pixel = cube[patch["row"], patch["col"]]
        angle = np.degrees(np.arcsin(nnls(spectra, pixel)[1] / np.linalg.norm(pixel)))
        assert patch["angle_degrees"] == pytest.approx(angle, abs=0.02)
    assert "={row},{col}".format(**patches(result)[0]) in " ".join(result.record["notices"])


def test_bad_pixels_lines_and_bands_shade_and_glare_are_no_patches():
    cube, spectra = field()
    rng = np.random.default_rng(2)
    cube[5:9, 5:9] *= 3
    cube[30:36, 5:11] = 0.02 * cube[30:36, 5:11] + rng.normal(0, 0.002, (6, 6, 24))
    cube[::7, ::5] = rng.uniform(0, 2, cube[::7, ::5].shape)
    cube[:, 42] = TARGETS[:, 0]
    assert patches(hsu_cli.unmix(cube, endmembers=spectra, brightness="fixed")) == []

    cube = with_targets(field()[0])
    cube[:, 3:5, 7] = 5
    assert targets_of(patches(hsu_cli.unmix(cube, endmembers=spectra))) == BOTH


def test_fewer_materials_are_not_advised_while_a_patch_is_unexplained():
    cube, spectra = field()
    start = np.column_stack([spectra, 0.99 * spectra[:, 0] + 0.01 * spectra[:, 1]])
    assert "fewer" in " ".join(hsu_cli.unmix(cube, start=start).record["warnings"])
    result = hsu_cli.unmix(with_targets(cube), start=start)
    assert patches(result)
    assert "fewer" not in " ".join(result.record["warnings"])


def test_edit_and_apply_list_what_is_still_unexplained(tmp_path, hsu):
    cube, spectra = field()
    path = tmp_path / "cube.npy"
    np.save(path, np.pad(with_targets(cube), ((3, 0), (3, 0), (0, 0)), "edge"))
    first = hsu_cli.unmix(path, endmembers=spectra, window="3:51,3:51")
    assert targets_of(patches(first), origin=3) == BOTH

    place = patches(first)[0]["row"], patches(first)[0]["col"]
    added = hsu_cli.edit(first, add={"roof": place})
    assert targets_of(patches(added), origin=3) == BOTH[1:]
    assert patches(hsu_cli.apply(first, cube)) == []
    assert targets_of(patches(hsu_cli.apply(first, with_targets(cube)))) == BOTH

    np.save("spectra.npy", spectra)
    hsu("unmix cube.npy --endmembers spectra.npy --window 3:51,3:51 -o first")
    path.unlink()
    renamed = hsu_cli.edit(tmp_path / "first", rename={first.names[0]: "soil"})
    assert patches(renamed) == patches(first)


def test_tiles_show_the_patches_that_the_sample_misses(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_PIXELS", 500)
    cube, spectra = field()
    cube = with_targets(cube)
    cube[:2] = np.nan
    np.save(tmp_path / "cube.npy", cube)
    rows, cols = scene_from(load(tmp_path / "cube.npy"), Plan(2**30)).sample().places
    sampled = np.zeros((48, 48), bool)
    sampled[rows, cols] = True
    assert not sampled[PLACES[1]].any()
    assert BOTH[1] in targets_of(hsu_cli.estimate_r(cube).unexplained_patches)
    given = tmp_path / "spectra.npy"
    np.save(given, spectra)
    tiled = unmix_in_tiles(tmp_path / "cube.npy", tmp_path / "out", materials=3, endmembers=given)
    assert tiled["tiles"]["count"] == 4
    assert targets_of(tiled["unexplained_patches"]) == BOTH
    assert tiled["unexplained_patches"] == patches(hsu_cli.unmix(cube, endmembers=spectra))


@pytest.mark.parametrize("seed", range(10))
def test_the_patches_of_tiles_are_the_connected_parts_of_the_whole(seed):
    rng = np.random.default_rng(seed)
    flags = rng.random((14, 14)) < 0.55
    degrees = rng.uniform(5, 50, flags.shape)
    side = int(rng.integers(1, 8))
    tiles = []
    for top, left in side * np.argwhere(flags[::side, ::side] | True):
        window = np.s_[top : top + side, left : left + side]
        rows, cols = np.nonzero(flags[window]) + np.array([[top], [left]])
        tile = UnexplainedPixels.from_places(rows, cols, degrees[rows, cols])
        tiles.append(tile.condense(window))
    listed = UnexplainedPixels.from_tiles(tiles).patches()

    parts = ndimage.label(flags)[0]
    with_block = np.unique(parts[ndimage.binary_opening(flags, np.ones((2, 2)))])
    sizes = {part: np.sum(parts == part) for part in with_block}
    assert {parts[patch.row, patch.col]: patch.pixels for patch in listed} == sizes
    assert listed == UnexplainedPixels.from_places(*np.nonzero(flags), degrees[flags]).patches()


def test_rows_of_spectra_have_no_patches():
    cube, spectra = field()
    rows = with_targets(cube)[10:13].reshape(-1, 24)
    assert "unexplained_patches" not in hsu_cli.unmix(rows, endmembers=spectra).record


def test_the_count_mentions_patches(tmp_path, hsu):
    cube = field(0.01)[0]
    assert hsu_cli.estimate_r(cube).unexplained_patches == []
    np.save(tmp_path / "cube.npy", with_targets(cube))
    run = hsu("estimate-r", tmp_path / "cube.npy", "--json")
    listed = run.json["unexplained_patches"]
    assert targets_of(listed) == BOTH
    assert "={row},{col}".format(**listed[0]) in run.err


def test_twelve_materials_hold_every_target_of_hysu(data):
    truth = np.loadtxt(data / "hysu/endmembers.csv", delimiter=",", skiprows=1)[:, 1:]
    result = hsu_cli.unmix(data / "hysu/hysu.hdr", 12)
    assert spectral_angles(truth, result.endmembers).min(axis=1).max() < 3
    assert patches(result) == []
    assert "barely-used" not in result.record["warning_codes"]
