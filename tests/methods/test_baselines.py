"""The comparison methods."""

import numpy as np
import pytest
from scipy.ndimage import correlate

from hsu_cli.methods.baselines.mvntf import Factors
from hsu_cli.methods.baselines.mvntf_terms import TvDenoiser
from hsu_cli.methods.problem import Problem
from hsu_cli.options.methods import BLIND_METHODS
from hsu_cli.options.settings import Settings
from tests.support.files import read_maps, read_run, read_spectra, write_envi, write_reference
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene(24, 30, 30)
TENSOR_METHODS = ["mvntf", "mvntf-tv", "sswntf", "splrtf"]


@pytest.fixture
def scene(hsu):
    write_reference("truth", SPECTRA, MAPS)
    return write_envi("s.hdr", CUBE)


def run_method(hsu, method, options=""):
    """Return the cube and the endmembers at the solver's scale, the maps, and the record."""
    hsu(f"unmix s.hdr -r 3 --method {method} {options} -o out --overwrite")
    return CUBE / CUBE.max(), read_spectra("out") / CUBE.max(), read_maps("out"), read_run("out")


@pytest.mark.parametrize("method", BLIND_METHODS)
def test_each_method_solves_a_clean_scene_around_masked_pixels(hsu, scene, method):
    holed = CUBE.copy()
    holed[10:14, 12:18] = holed[0, :5] = np.nan
    write_envi(scene, holed)
    maps = run_method(hsu, method, "" if method in ("spa", "vca") else "--max-iter 300")[2]
    assert np.array_equal(np.isnan(maps[..., 0]), np.isnan(holed[..., 0]))
    hsu("evaluate out --truth truth --max sad_degrees=3 --max abundance_rmse=0.06")


@pytest.mark.parametrize("method", ["mvcnmf", "sisal"])
def test_volume_methods_need_no_pure_pixel(hsu, method):
    maps = np.random.default_rng(0).dirichlet([0.5] * 3, 9000)
    maps = maps[maps.max(1) < 0.75][:2500].reshape(50, 50, 3)
    write_envi("s.hdr", (maps @ SPECTRA.T).astype("f4"))
    write_reference("truth", SPECTRA, maps)
    spa, by_volume = hsu(
        f"compare s.hdr --truth truth --methods spa,{method} --no-report -o c --json"
    ).json["results"]
    assert by_volume["sad_degrees"] < spa["sad_degrees"] / 3


@pytest.mark.parametrize("method", ["mvcnmf", "sisal", *TENSOR_METHODS])
def test_each_objective_falls(hsu, scene, method):
    history = np.array(
        run_method(hsu, method, "--init gaussian --max-iter 60 --tol 0")[3]["objective"]
    )
    assert history[-1] < history[0]
    # The reconstructions change their weights or multipliers between steps, and may rise a little.
    slack = 1e-2 if BLIND_METHODS[method].reconstruction else 1e-4
    assert (np.diff(history) <= slack * np.abs(history[:-1])).all()


@pytest.mark.parametrize("method", ["mvcnmf", "sisal", "mvntf", "sswntf", "splrtf"])
def test_the_recorded_objective_is_the_stated_one(hsu, scene, method):
    cube, spectra, maps, run = run_method(hsu, method, "--max-iter 30")
    pixels = cube.reshape(-1, 30).astype(float)
    variances, axes = np.linalg.eigh(np.cov(pixels.T, bias=True))
    corners, points = (
        np.vstack([axes[:, -2:].T @ (rows - pixels.mean(0)).T, np.ones(len(rows))])
        for rows in (spectra.T, pixels)
    )
    misfit = ((cube - maps @ spectra.T) ** 2).sum() / 2
    mvntf = misfit + 0.2 * ((maps.sum(-1) - 1) ** 2).sum()
    volume = abs(np.linalg.det(corners))
    outside = -np.linalg.solve(corners, points).clip(None, 0).sum()
    ring = np.array([[0.5**0.5, 1, 0.5**0.5], [1, 0, 1], [0.5**0.5, 1, 0.5**0.5]])[..., None]
    nearby = correlate(maps, ring / ring.sum(), mode="nearest")
    weights = 1e-3 / ((np.sqrt((maps**2).mean((0, 1))) + 0.01) * (nearby + 0.01))
    sparse = (maps - weights).clip(0)
    expected = {
        "sswntf": mvntf + (weights * sparse).sum() + ((sparse - maps) ** 2).sum() / 2,
        "mvcnmf": misfit + 0.015 / 2 * volume**2,
        "sisal": np.log(volume / np.sqrt(variances[-2:].prod() * 27)) + 300 / 720 * outside,
        "mvntf": mvntf,
        "splrtf": mvntf + 0.01 * maps.sum() + 0.01 * np.linalg.norm(maps, "nuc", axis=(0, 1)).sum(),
    }
    assert run["objective"][-1] == pytest.approx(expected[method], rel=2e-2)


def test_the_regularisers_do_what_they_are_for(hsu, scene):
    def maps(method, weight):
        return run_method(hsu, method, f"--max-iter 150 --weight {weight}")[2]

    rough, smooth = (
        np.abs(np.diff(maps("mvntf-tv", f"lambda={w}"), axis=0)).sum() for w in (0, 0.3)
    )
    dense, sparse = (np.sort(maps("sswntf", f"lambda={w}"))[..., :2].mean() for w in (0, 1e-2))
    assert smooth < 0.9 * rough
    assert sparse < 0.93 * dense


def test_the_regrouped_update_is_the_khatri_rao_one():
    cube = np.abs(small_scene(7, 9, 6)[0]).transpose(2, 0, 1)
    problem = Problem(cube.reshape(6, -1), np.ones((7, 9), bool), 3)
    factors = Factors(problem, Settings(method="mvntf", rank=2, weights={"delta": 0}))
    left = np.hstack(factors.left)
    design = np.hstack(
        [np.kron(c[:, None], b) for c, b in zip(factors.endmembers.T, factors.right, strict=True)]
    )
    unfolded = cube.transpose(1, 0, 2).reshape(7, -1) / cube.max()
    factors.update()
    np.testing.assert_allclose(
        np.hstack(factors.left), left * (unfolded @ design) / (left @ design.T @ design), rtol=1e-5
    )


def test_tv_denoising_of_a_step_has_the_known_answer():
    step = np.tile(np.repeat([0.0, 1.0], 4), (1, 5, 1))
    denoised = TvDenoiser(np.ones((5, 8), bool), 1).denoise(step, 0.2, steps=500)
    np.testing.assert_allclose(denoised, 0.05 + 0.9 * step, atol=1e-4)
