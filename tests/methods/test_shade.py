"""A dark endmember takes the shade only if the user meant it to."""

import numpy as np
import pytest

import hsu_cli
from hsu_cli.analysis import simulate
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.methods.auto.shade import is_shade_name
from tests.support import scenes, town

CENTRES = np.linspace(450, 2200, 60)
SHADOW = slice(45, None)


def shaded_scene(level, patches):
    """Return a scene of substrate, vegetation and shade, each of which varies by 5%."""
    rng = np.random.default_rng(0)
    lit = simulate.landscape_spectra(CENTRES, 2, rng)
    spectra = np.column_stack([lit, level * np.linspace(1.4, 0.6, len(CENTRES))])
    maps = np.moveaxis(rng.dirichlet([2, 2, 2], (40, 40)), -1, 0)
    maps = simulate.landscape_maps(40, 40, 3, rng) if patches else maps
    return scenes.disturbed(scenes.as_truth(spectra, maps), variability=0.05, snr=40)


def named(values, *names):
    return Spectra(values, names, Bands(np.arange(len(values)) + 1))


def shaded_town():
    """Return a town whose lake is nearly black and whose last rows lie in shadow, with spectra."""
    cube, _ = town.town()
    cube[town.LAKE] *= 0.5
    cube[SHADOW] *= 0.3
    return cube, town.SPECTRA * [1, 1, 0.5]


def assert_only_the_lake_is_water(result):
    water = result.maps[result.names.index("water")]
    assert water[town.LAKE].mean() > 0.95
    assert water[SHADOW].mean() < 0.1


@pytest.mark.parametrize(
    "name",
    ["shade", "Shadows", "DARK", "dark_2", "tree shadow", "Shade EM", "shade [Red] 9 points"],
)
def test_names_of_shade(name):
    assert is_shade_name(name)


@pytest.mark.parametrize(
    "name", ["dark water", "soil_dark", "dark (soil)", "shade tree", "water in shadow", "3", ""]
)
def test_names_of_materials(name):
    assert not is_shade_name(name)


@pytest.mark.parametrize("patches", [False, True])
@pytest.mark.parametrize("level", [0.005, 0.02])
def test_an_endmember_named_shade_keeps_its_cover(level, patches):
    cube, truth = shaded_scene(level, patches)
    spectra = named(truth.endmembers, "substrate", "vegetation", "Shadow")
    result = hsu_cli.unmix(cube, endmembers=spectra)
    assert result.maps[2].mean() == pytest.approx(truth.maps[2].mean(), abs=0.01)
    assert hsu_cli.evaluate(result, truth).abundance_rmse < 0.04
    assert result.record["settings"]["brightness"] == "fixed"
    assert any("Shadow" in text and "--brightness" in text for text in result.record["notices"])
    free = hsu_cli.unmix(cube, endmembers=spectra, brightness="free")
    assert free.maps[2].mean() < 0.7 * truth.maps[2].mean()


def test_shade_that_an_edit_adds_keeps_its_cover():
    cube, truth = shaded_scene(0.005, patches=True)
    draft = hsu_cli.unmix(cube, endmembers=truth.endmembers[:, :2])
    assert draft.record["settings"]["brightness"] == "free"
    darkest = np.unravel_index(truth.maps[2].argmax(), cube.valid.shape)
    edited = hsu_cli.edit(draft, add={"shade": darkest})
    assert edited.maps[2].mean() == pytest.approx(truth.maps[2].mean(), abs=0.02)


def test_dark_water_takes_the_shade_only_if_brightness_is_fixed():
    cube, values = shaded_town()
    spectra = named(values, "soil", "grass", "water")
    assert_only_the_lake_is_water(hsu_cli.unmix(cube, endmembers=spectra))
    fixed = hsu_cli.unmix(cube, endmembers=spectra, brightness="fixed")
    assert fixed.maps[2][SHADOW].mean() > 0.6


def test_a_bright_spectrum_is_no_shade_whatever_its_name():
    cube, values = shaded_town()
    assert_only_the_lake_is_water(
        hsu_cli.unmix(cube, endmembers=named(values, "dark", "grass", "water"))
    )


def test_dark_water_from_a_place_or_an_edit_takes_no_shade(tmp_path):
    cube, values = shaded_town()
    draft = hsu_cli.unmix(cube, endmembers=values[:, :2])
    assert_only_the_lake_is_water(hsu_cli.edit(draft, add={"water": (10, 38)}))
    places = tmp_path / "places.csv"
    places.write_text("name,row,col\nwater,10,38\n")
    assert_only_the_lake_is_water(hsu_cli.edit(draft, samples=places))
    assert_only_the_lake_is_water(hsu_cli.unmix(cube, endmembers=values[:, :2], samples=places))


@pytest.mark.parametrize(("name", "level"), [("shade", 0.04), ("nothing", 0)])
def test_water_does_not_inherit_the_shade_that_an_edit_drops(name, level):
    cube, values = shaded_town()
    values = np.column_stack([values, np.full(len(values), level)])
    draft = hsu_cli.unmix(cube, endmembers=named(values, "soil", "grass", "water", name))
    assert draft.record["settings"]["brightness"] == "fixed"
    assert_only_the_lake_is_water(hsu_cli.edit(draft, drop=[name]))


def test_shaded_land_on_moffett_is_not_water(data):
    cube, truth = scenes.real("moffett")
    water = truth.maps[0]
    shaded = (water < 0.1) & (np.arange(50) % 20 < 5)[:, None]
    pixels = cube.data * np.where(shaded, 0.35, 1)[..., None]
    mapped = hsu_cli.unmix(pixels, endmembers=truth.endmembers).maps[0]
    assert mapped[shaded].mean() < 0.02
    assert mapped[water > 0.9].mean() > 0.98


def test_a_dark_lake_does_not_fix_the_brightness_of_a_shaded_city(data):
    cube, truth = scenes.real("berlin_hymap 3")
    result = hsu_cli.unmix(cube, endmembers=truth.endmembers * [1, 1, 0.7])
    assert result.record["settings"]["brightness"] == "free"
