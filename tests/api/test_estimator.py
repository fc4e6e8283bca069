"""`GradPAPA`, which must give what `unmix` and `apply` give."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import hsu_cli
from hsu_cli import GradPAPA, HsuError
from hsu_cli.options.methods import METHODS
from tests.support.files import write_envi
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
ROWS = CUBE.reshape(-1, 24)
PAPER = {"preset": "paper", "max_iter": 20}


def code_of(function, *arguments):
    with pytest.raises(HsuError) as refusal:
        function(*arguments)
    return refusal.value.code


@pytest.mark.parametrize(
    ("variant", "settings"),
    [("lr", {}), ("nn", {"tv": 0}), ("lr", {**PAPER, "rank": 5}), ("nn", PAPER)],
)
def test_it_gives_the_maps_of_unmix_and_apply(variant, settings):
    expected = hsu_cli.unmix(CUBE, 3, method=f"gradpapa-{variant}", **settings)
    model = GradPAPA(3, variant=variant, **settings)
    np.testing.assert_array_equal(model.fit_transform(CUBE), expected.abundances)
    np.testing.assert_array_equal(model.transform(CUBE.copy()), expected.abundances)
    np.testing.assert_array_equal(model.components_, expected.endmembers.T)
    np.testing.assert_array_equal(model.objective_history_, expected.record["objective"])
    assert model.n_iter_ == len(model.objective_history_) > 0
    other = CUBE[::-1]
    np.testing.assert_array_equal(model.transform(other), hsu_cli.apply(expected, other).abundances)


def test_the_seed_and_the_count_are_those_of_unmix():
    settings = {**PAPER, "init": "gaussian"}
    maps = GradPAPA(random_state=4, **settings).fit_transform(CUBE)
    np.testing.assert_array_equal(maps, hsu_cli.unmix(CUBE, seed=4, **settings).abundances)
    assert not np.array_equal(maps, GradPAPA(**settings).fit_transform(CUBE))


def test_every_setting_of_the_method_is_a_parameter_with_its_default():
    names = {*METHODS["gradpapa-lr"].options, *METHODS["gradpapa-nn"].options}
    defaults = vars(hsu_cli.Settings())
    assert {name: defaults[name] for name in names}.items() <= GradPAPA().get_params().items()


@pytest.mark.parametrize("convert", [np.array, np.ndarray.tolist, pd.DataFrame])
def test_rows_with_an_image_shape_are_that_image(convert):
    model = GradPAPA(3, image_shape=(14, 19), **PAPER)
    expected = hsu_cli.unmix(CUBE, 3, **PAPER).abundances.reshape(-1, 3)
    np.testing.assert_array_equal(model.fit_transform(convert(ROWS)), expected)
    np.testing.assert_array_equal(model.transform(convert(ROWS)), expected)


def test_other_rows_are_no_neighbours():
    model = GradPAPA(endmembers=SPECTRA)
    expected = hsu_cli.unmix(ROWS, endmembers=SPECTRA).abundances
    np.testing.assert_array_equal(model.fit_transform(ROWS), expected)
    model.set_params(image_shape=(14, 19)).fit(ROWS)
    np.testing.assert_allclose(model.transform(ROWS[::50]), MAPS.reshape(-1, 3)[::50], atol=0.02)
    assert model.transform(ROWS[:1]).shape == (1, 3)


@pytest.mark.parametrize("shape", [(14, 18), 266, (266,), (-14, -19), (14.5, 19), "14x19"])
def test_an_image_shape_that_is_not_the_rows_is_refused(shape):
    assert code_of(GradPAPA(3, image_shape=shape).fit, ROWS) == "image-shape"


@pytest.mark.parametrize("settings", [PAPER, {"rank": 3}, {"tv": 0.1}])
def test_settings_for_an_image_ask_for_its_shape(settings):
    assert code_of(GradPAPA(3, **settings).fit, ROWS) == "image-shape"


@pytest.mark.parametrize("form", ["array", "rows", "labelled", "file"])
def test_dead_bands_keep_their_place_and_gaps_their_pixels(tmp_path, form):
    cube = CUBE.copy()
    cube[..., [0, 7, 23]] = 0, 0.25, np.nan
    cube[2, 3] = np.nan
    given = {
        "array": cube,
        "rows": cube.reshape(-1, 24),
        "labelled": xr.DataArray(cube, dims=("y", "x", "band")).transpose("band", "y", "x"),
        "file": write_envi(tmp_path / "a.hdr", 100 * cube, reflectance_scale_factor=100),
    }[form]
    model = GradPAPA(3, image_shape=(14, 19)).fit(given)
    assert (model.n_components_, model.n_features_in_) == model.components_.shape == (3, 24)
    np.testing.assert_array_equal(model.components_[:, [0, 7, 23]], [[0, 0.25, np.nan]] * 3)
    restored = model.inverse_transform(model.transform(given))
    np.testing.assert_allclose(restored.reshape(cube.shape), cube, atol=0.02)


def test_the_bands_of_a_cube_are_those_of_its_data(tmp_path):
    cube = hsu_cli.read_cube(write_envi(tmp_path / "a.hdr", CUBE), drop_bands=[2, 3])
    model = GradPAPA(3).fit(cube)
    np.testing.assert_allclose(model.inverse_transform(model.transform(cube)), cube.data, atol=0.02)
    np.testing.assert_allclose(model.transform(cube.data), model.transform(cube), atol=1e-3)


@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_the_callback_sees_each_iteration_in_the_cubes_units(preset):
    steps = []
    model = GradPAPA(3, preset=preset, max_iter=20, callback=steps.append).fit(7 * CUBE)
    assert [step.objective for step in steps[-model.n_iter_ :]] == list(model.objective_history_)
    np.testing.assert_allclose(steps[-1].endmembers.T, model.components_, rtol=1e-5)


def test_parameters_are_kept_as_given_so_that_a_clone_is_the_same():
    model = GradPAPA(3, image_shape=[14, 19], endmembers=SPECTRA)
    parameters = model.get_params()
    assert list(parameters) == list(inspect.signature(GradPAPA).parameters) == list(vars(model))
    clone = GradPAPA(**model.fit(ROWS).get_params(deep=False))
    assert all(clone.get_params()[name] is value for name, value in parameters.items())
    assert clone.set_params(rank=4) is clone
    assert clone.rank == 4
    assert repr(GradPAPA(4, rank=30)) == "GradPAPA(n_components=4, rank=30)"
    with pytest.raises(HsuError, match="rnak"):
        clone.set_params(rnak=4)


def test_a_pickle_maps_as_before_and_holds_no_cube():
    model = GradPAPA(3, **PAPER).fit(CUBE)
    pickled = pickle.dumps(model)
    assert len(pickled) < CUBE.nbytes
    for cube in (CUBE, CUBE[::-1]):
        np.testing.assert_array_equal(pickle.loads(pickled).transform(cube), model.transform(cube))


def test_changing_the_answer_does_not_change_the_next():
    model = GradPAPA(endmembers=SPECTRA)
    model.fit_transform(CUBE)[:] = 0
    np.testing.assert_allclose(model.transform(CUBE), MAPS, atol=0.02)


def test_a_use_before_fit_is_refused():
    model = GradPAPA(3)
    assert code_of(model.transform, CUBE) == "not-fitted"
    assert code_of(model.inverse_transform, MAPS) == "not-fitted"
    fitted = [name for name in vars(GradPAPA(3, **PAPER).fit(CUBE)) if name.endswith("_")]
    assert {code_of(getattr, model, name) for name in fitted} == {"not-fitted"}
    assert not hasattr(model, "components_")


@pytest.mark.parametrize("name", ["variant", "preset", "rank", "callback"])
def test_a_bad_parameter_is_named_by_fit(name):
    model = GradPAPA(3, **{name: "wrong"})
    with pytest.raises(HsuError, match=name):
        model.fit(CUBE)


def test_other_numbers_of_bands_or_materials_are_refused():
    model = GradPAPA(endmembers=SPECTRA).fit(CUBE)
    with pytest.raises(HsuError, match="24"):
        model.transform(CUBE[..., :20])
    assert code_of(model.inverse_transform, MAPS[..., :2]) == "shape"


def test_a_url_is_refused():
    assert code_of(GradPAPA(3).fit, "s3://made-up-bucket/scene.tif") == "url"
