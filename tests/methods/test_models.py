"""One set of checks, run on every row of the table of methods."""

import pickle
from functools import cache

import numpy as np
import pytest

import hsu_cli
from hsu_cli.options.methods import METHODS
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene(24, 28, 30)
RNG = np.random.default_rng(0)
# Three spectra of each class, which differ by about a tenth.
WAVES = np.cos(np.outer(np.linspace(0, 3, 30), RNG.uniform(1, 3, 9)) + RNG.uniform(0, 6, 9))
MEMBERS = np.repeat(SPECTRA, 3, axis=1) * (1 + 0.1 * WAVES)
ROWS = {name: {"method": name} for name in METHODS}
ROWS |= {
    f"{name}:paper": {"method": name, "preset": "paper"}
    for name, method in METHODS.items()
    if method.published
}
every_method = pytest.mark.parametrize("row", ROWS)


def method_of(row):
    return hsu_cli.Settings(**ROWS[row]).algorithm


def library():
    spectra = hsu_cli.unmix(CUBE, endmembers=MEMBERS, method="fcls").spectra
    names = tuple(f"{name} {number}" for name in ("soil", "water", "grass") for number in "123")
    return hsu_cli.Spectra(MEMBERS, names, spectra.bands)


@cache
def result_of(row):
    if method_of(row).needs_spectra:
        return hsu_cli.unmix(CUBE, endmembers=library(), classes="name", **ROWS[row])
    return hsu_cli.unmix(CUBE, 3, **ROWS[row])


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@every_method
def test_transform_agrees_with_the_fit_where_the_method_allows_it(row):
    first = result_of(row)
    method = method_of(row)
    again = hsu_cli.apply(first, CUBE)
    np.testing.assert_array_equal(again.endmembers, first.endmembers)
    np.testing.assert_allclose(again.abundances.sum(axis=-1), 1, atol=1e-5)
    if method.tileable:
        for name, values in first.layers.items():
            np.testing.assert_array_equal(again.layers[name], values)
    elif method.can_fix_spectra:
        assert rms(again.abundances - first.abundances) < 0.005
    else:
        assert "FCLS" in " ".join(again.record["notices"])


@every_method
def test_a_model_survives_saving_and_a_trip_to_a_worker(row, tmp_path):
    first = result_of(row)
    other_cube = CUBE[::-1, 3:]
    hsu_cli.save_result(first, tmp_path)
    expected = hsu_cli.apply(first, other_cube).layers
    for copy in (tmp_path, pickle.loads(pickle.dumps(first))):
        for name, values in hsu_cli.apply(copy, other_cube).layers.items():
            np.testing.assert_array_equal(values, expected[name])


@pytest.mark.parametrize("row", [row for row in ROWS if method_of(row).tileable])
def test_a_pixel_does_not_depend_on_those_far_from_it(row):
    first = result_of(row)
    crop = hsu_cli.apply(first, CUBE[:14, 10:]).abundances
    assert rms(crop[:-3, 3:] - first.abundances[:11, 13:]) < 0.005


@every_method
def test_the_residual_is_what_the_model_leaves(row):
    result = result_of(row)
    mixed = result.layers["brightness"][..., None] * (result.abundances @ result.endmembers.T)
    residual_of_means = np.sqrt(np.mean((CUBE - mixed) ** 2, axis=-1))
    if not method_of(row).needs_spectra:
        np.testing.assert_allclose(result.residual, residual_of_means, atol=1e-6)
    else:  # Pixels that are the library's own spectra have next to no misfit.
        exact = hsu_cli.apply(result, np.tile(MEMBERS.T, (4, 1, 1)).transpose(1, 0, 2))
        class_spread = rms(MEMBERS - np.repeat(result.endmembers, 3, axis=1))
        materials = result.record["materials"]
        chosen = {entry for material in materials for entry in material.get("entries", ())}
        in_model = [
            name in chosen or not method_of(row).selects_spectra for name in library().names
        ]
        assert rms(exact.residual[in_model]) < (0.3 if row == "bundles" else 1e-4) * class_spread
    assert result.record["rms_residual"] == pytest.approx(rms(result.residual), rel=1e-5)


@every_method
def test_a_merge_is_a_sum_here_and_on_the_next_cube(row):
    first = result_of(row)
    other_cube = CUBE[::-1]
    merged = hsu_cli.edit(first, merge={"both": [1, 3]})
    assert merged.names == ("both", first.names[1])
    pairs = (first, merged), (hsu_cli.apply(first, other_cube), hsu_cli.apply(merged, other_cube))
    for before, after in pairs:
        rounding = (
            2e-7 if method_of(row).selects_spectra else 0
        )  # Its materials have several spectra.
        np.testing.assert_allclose(after.maps[0], before.maps[0] + before.maps[2], 0, rounding)
        np.testing.assert_array_equal(after.maps[1], before.maps[1])
        np.testing.assert_array_equal(after.residual, before.residual)


@every_method
def test_a_material_can_be_dropped_and_added_again(row):
    first = result_of(row)
    pixel = np.unravel_index(first.maps[2].argmax(), MAPS.shape[:2])
    fewer = hsu_cli.edit(first, drop=3)
    np.testing.assert_array_equal(fewer.endmembers, first.endmembers[:, :2])
    assert rms(fewer.residual) > 1.5 * rms(first.residual)
    restored = hsu_cli.edit(fewer, add={"again": pixel})
    np.testing.assert_array_equal(restored.endmembers[:, 2], CUBE[pixel])
    assert rms(restored.abundances - first.abundances) < 0.1
