"""The defaults, on scenes with a known truth."""

import re

import numpy as np
import pytest

from tests.support.files import read_maps, read_run, read_spectra, write_envi, write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene


def errors(hsu, cube, truth, options):
    """Unmix a cube into the folder `out`, and return its errors against the truth."""
    hsu("unmix", cube, options, "-o out --overwrite")
    return hsu("evaluate out --json --truth", truth).json


@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize(
    ("name", "materials", "sad", "rmse"),
    [("samson", 3, 1.45, 0.045), ("jasper", 4, 3.2, 0.08), ("moffett", 3, 2.0, 0.1)],
)
def test_real_scenes(hsu, data, name, materials, sad, rmse, seed):
    default = errors(hsu, data / name / f"{name}.hdr", data / name / "truth", f"--seed {seed}")
    assert read_run("out")["settings"]["materials"] == materials
    assert default["sad_degrees"] < sad
    assert default["abundance_rmse_unit_norm"] < rmse


def test_the_default_finds_the_rank_of_the_papers_scene_and_gains_by_it(hsu):
    hsu("simulate -r 5 --size 100x100x100 --rank 30 --snr 25 -o s")
    full_rank = errors(hsu, "s/scene.hdr", "s/truth", "-r 5 --rank 100")
    default = errors(hsu, "s/scene.hdr", "s/truth", "-r 5")
    assert read_run("out")["settings"]["rank"] == 30
    assert default["mse_endmembers"] < 2e-5
    assert default["mse_abundances"] < min(2.2e-4, 0.6 * full_rank["mse_abundances"])


def test_the_rank_is_found_with_known_spectra_and_natural_maps_are_not_cut(hsu):
    hsu("simulate -r 4 --size 80x90x60 --rank 12 --snr 25 -o low")
    hsu("simulate -r 4 --size 80x90x60 --snr 20 -o natural")
    for name, rank in (("low", 12), ("natural", 80)):
        run = hsu(f"unmix {name}/scene.hdr --endmembers {name}/truth -o {name}/out --json").json
        assert run["settings"]["rank"] == rank


@pytest.mark.parametrize("method", ["gradpapa-lr", "gradpapa-nn"])
@pytest.mark.parametrize("recipe", ["--snr 20", "--max-purity 0.7", "-r 7", "-r 2"])
def test_the_default_beats_spa_by_far(hsu, recipe, method):
    hsu(f"simulate --size 50x64x60 {recipe} -o s")
    count = read_spectra("s/truth").shape[1]
    default = errors(hsu, "s/scene.hdr", "s/truth", f"-r {count} --method {method}")
    spa = errors(hsu, "s/scene.hdr", "s/truth", f"-r {count} --method spa")
    assert default["sad_degrees"] < spa["sad_degrees"] / 2
    assert default["mse_abundances"] < spa["mse_abundances"]


def test_many_materials_with_no_pure_pixel_do_not_collapse_the_simplex(hsu):
    rng = np.random.default_rng(4)
    spectra = 0.3 + np.cumsum(rng.normal(0, 0.012, (120, 11)), axis=0).clip(-0.25)
    maps = rng.dirichlet(np.ones(11), (70, 70))
    write_envi("s.hdr", (maps @ spectra.T + rng.normal(0, 0.004, (70, 70, 120))).astype("f4"))
    write_reference("truth", spectra, maps)
    spa = errors(hsu, "s.hdr", "truth", "-r 11 --method spa")
    assert errors(hsu, "s.hdr", "truth", "-r 11")["sad_degrees"] < spa["sad_degrees"] / 3


def test_many_materials_in_heavy_noise_keep_to_their_pure_pixels(hsu):
    hsu("simulate -r 12 --size 80x80x200 --snr 20 --seed 1 -o s")
    assert errors(hsu, "s/scene.hdr", "s/truth", "-r 12")["sad_degrees"] < 3


def test_shade_is_detected_and_can_be_ruled_out(hsu):
    cube, spectra, maps = small_scene(40, 50, 40)
    shade = np.random.default_rng(0).uniform(0.5, 1.5, (40, 50, 1)).astype("f4")
    write_envi("s.hdr", cube * shade)
    write_reference("truth", spectra, maps)
    free = errors(hsu, "s.hdr", "truth", "-r 3")
    assert read_run("out")["settings"]["brightness"] == "free"
    assert read_maps("out", "residual").mean() < 0.003
    assert free["abundance_rmse"] < 0.02
    assert errors(hsu, "s.hdr", "truth", "-r 3 --brightness fixed")["abundance_rmse"] > 0.05


def test_noisy_bands_count_for_less(hsu):
    cube, spectra, maps = small_scene(40, 50, 40)
    cube[..., 10:14] += np.random.default_rng(0).normal(0, 0.3, (40, 50, 4))
    write_envi("s.hdr", cube)
    write_reference("truth", spectra, maps)
    options = "-r 3 --outliers keep"
    assert errors(hsu, "s.hdr", "truth", options)["abundance_rmse"] < 0.005
    assert errors(hsu, "s.hdr", "truth", f"{options} --band-weights equal")["abundance_rmse"] > 0.02


def test_outliers_are_left_out_of_the_fit_but_still_mapped(hsu):
    cube = read_maps(SAMPLE.parent, "scene")
    cube[::20, ::25] = np.random.default_rng(0).uniform(0, 3, cube[::20, ::25].shape)
    assert errors(hsu, write_envi("s.hdr", cube), TRUTH, "")["sad_degrees"] < 0.5
    assert read_run("out")["details"]["wild_pixels"] == 9
    np.testing.assert_allclose(read_maps("out").sum(-1), 1, atol=1e-5)


@pytest.mark.parametrize("factor", [1e4, 1e-18, 1e22])
@pytest.mark.parametrize("preset", ["auto", "paper"])
def test_units_change_nothing_else(hsu, factor, preset):
    cube = small_scene(30, 40)[0]
    hsu("unmix", write_envi("a.hdr", cube), f"--preset {preset} --max-iter 30 -o a")
    hsu("unmix", write_envi("b.hdr", cube * factor), f"--preset {preset} --max-iter 30 -o b")
    np.testing.assert_allclose(read_maps("b"), read_maps("a"), atol=1e-3)
    np.testing.assert_allclose(read_spectra("b") / factor, read_spectra("a"), atol=1e-3)


@pytest.mark.parametrize("method", ["gradpapa-lr", "gradpapa-nn"])
@pytest.mark.parametrize(
    ("shape", "noise", "materials"),
    [
        ((1, 90, 24), 0.002, 2),
        ((90, 1, 24), 0.002, 2),
        ((2, 2, 24), 0.002, 4),
        ((14, 19, 3), 0.002, 3),
        ((14, 19, 2), 0.002, 2),
        ((8, 9, 300), 0.002, 3),
        ((14, 19, 24), 0.002, 1),
        ((14, 19, 24), 0.002, 20),
        ((14, 19, 24), 0, 3),
        ((14, 19, 24), 0.5, 3),
    ],
)
def test_odd_sizes_give_feasible_results(hsu, shape, noise, materials, method):
    write_envi("s.hdr", small_scene(*shape, noise)[0])
    hsu(f"unmix s.hdr -r {materials} --method {method} -o out")
    assert read_maps("out").min() >= 0
    np.testing.assert_allclose(read_maps("out").sum(-1), 1, atol=1e-5)
    assert read_maps("out", "residual").mean() < 3 * noise + (0.2 if materials == 1 else 1e-3)
    assert int(hsu("estimate-r s.hdr").out) >= 1


@pytest.mark.parametrize(
    ("flag", "value"),
    [
        ("brightness", "free"),
        ("vertices", "clusters"),
        ("vertices", "corners"),
        ("band-weights", "noise"),
        ("outliers", "keep"),
        ("init", "spa"),
        ("init", "gaussian"),
        ("rank", 40),
        ("tv", 0),
        ("sparsity", 2),
        ("anchor", 1),
    ],
)
def test_every_choice_can_be_overridden_and_is_recorded(hsu, flag, value):
    assert errors(hsu, SAMPLE, TRUTH, f"-r 4 --{flag} {value}")["sad_degrees"] < 3
    assert read_run("out")["settings"][flag.replace("-", "_")] == value


def assert_the_shown_flags_repeat_the_run(hsu, *command):
    messages = hsu("unmix", *command, "-v -o first").err
    flags = re.search(r"^Using (.*)\.$", messages, re.MULTILINE)[1]
    hsu("unmix", *command, flags, "-o second")
    np.testing.assert_array_equal(read_maps("second"), read_maps("first"))
    return flags


@pytest.mark.parametrize("options", ["", "--method gradpapa-nn", "--tv 0.00012345678"])
def test_the_shown_flags_repeat_the_run(hsu, options):
    flags = assert_the_shown_flags_repeat_the_run(hsu, SAMPLE, "-r 4", options)
    assert "--brightness fixed" in flags


@pytest.mark.parametrize("known", [2, 4])
def test_the_shown_flags_repeat_a_run_with_known_spectra(hsu, known):
    write_reference("known", 1.3 * read_spectra(TRUTH)[:, :known])
    flags = assert_the_shown_flags_repeat_the_run(hsu, SAMPLE, "-r 4 --endmembers known")
    assert "--brightness free" in flags


def test_the_shown_flags_repeat_a_run_in_which_only_the_noisiest_bands_count_less(hsu):
    cube = small_scene(40, 50, 40)[0]
    rng = np.random.default_rng(0)
    cube *= 1 + 0.1 * rng.normal(size=(40, 50, 3)) @ np.cos(
        np.outer([3, 7, 11], np.arange(40) / 40)
    )
    cube[..., 10:22] += rng.normal(0, 0.1, (40, 50, 12))
    flags = assert_the_shown_flags_repeat_the_run(hsu, write_envi("s.hdr", cube), "-r 3")
    assert "--band-weights noisiest" in flags


def test_the_shown_flags_repeat_the_run_on_jasper_ridge(hsu, data):
    assert_the_shown_flags_repeat_the_run(hsu, data / "jasper/jasper.hdr")


def test_too_few_iterations_are_warned_of_with_the_remedy(hsu):
    assert "--max-iter" in hsu("unmix", SAMPLE, "-r 4 --max-iter 2 -o out").err
    assert "not-converged" in read_run("out")["warning_codes"]


def test_materials_of_nearly_one_shape_are_warned_of(hsu):
    _, spectra, maps = small_scene(30, 40)
    spectra[:, 1] = spectra[:, 0] * 1.5 + 0.02 * spectra[:, 2] ** 2
    hsu("unmix", write_envi("twins.hdr", (maps @ spectra.T).astype("f4")), "-r 3 -o out")
    assert "nearly-same" in read_run("out")["warning_codes"]


def test_a_material_that_is_spent_on_a_speck_is_warned_of_with_the_remedy(hsu):
    cube = small_scene(30, 40, noise=1e-4)[0]
    cube[0, :3] = np.linspace(1, 0, 24) ** 4
    run = hsu("unmix", write_envi("speck.hdr", cube), "-r 4 --outliers keep -o out --json").json
    assert "barely-used" in run["warning_codes"]
    assert " ".join(run["warnings"]).count("try -r 3") == 1


@pytest.mark.parametrize("materials", [2, 5, 9])
def test_every_estimator_on_a_simulated_scene(hsu, materials):
    hsu(f"simulate -r {materials} --size 70x70x120 --rank 20 --snr 40 -o s")
    run = hsu("estimate-r s/scene.hdr --json")
    counts = run.json["estimates"]
    assert counts["auto"] == counts["hysime"] == materials
    assert materials <= counts["sd-somp"] <= 1.25 * materials  # It assumes pure pixels.
    assert 1 <= counts["hfc"] <= materials
    assert 1 <= counts["nwhfc"] <= materials
    assert not run.json["doubtful"]
    assert "misfit" in run.err.lower()


def test_hysime_gives_the_known_overcount_on_samson_and_says_so(hsu, data):
    run = hsu("estimate-r", data / "samson/samson.hdr", "--method hysime --json").json
    assert run["materials"] == 43
    assert "doubtful-count" in run["warning_codes"]


def test_regressing_estimators_refuse_too_few_pixels(hsu):
    write_envi("s.hdr", small_scene(5, 6, 40)[0])
    message = hsu("estimate-r s.hdr --method hysime", status=2).err
    assert all(fact in message for fact in ("30", "40", "--method auto"))
