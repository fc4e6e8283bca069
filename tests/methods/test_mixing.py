"""Intimate mixing, absorptions and baselines, against mixtures made by the forward formulas."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.results.model_file import read_model
from tests.support.files import read_maps, read_run, write_envi
from tests.support.laboratory import SHIFTS, raman
from tests.support.paths import ROOT
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

_, SPECTRA, MAPS = small_scene(24, 28, 60)
NM = np.linspace(2000, 2450, 60)
DIPS = np.exp(-(((NM[:, None] - [2110, 2210, 2330]) / 22) ** 2)) * [0.1, 0.3, 0.2]
RNG = np.random.default_rng(0)


def reflectance(albedo, angles=(30, 0)):
    m0, m = np.cos(np.radians(angles))
    h0, h = ((1 + 2 * cosine) / (1 + 2 * cosine * np.sqrt(1 - albedo)) for cosine in (m0, m))
    return albedo * h0 * h / (4 * (m0 + m))


def noisy(cube, level=5e-4):
    return (cube + np.random.default_rng(1).normal(0, level, cube.shape)).astype("f4")


ALBEDOS = 0.35 + SPECTRA
POWDERS = noisy(reflectance(MAPS @ ALBEDOS.T))
LIGHT = RNG.uniform(0.2, 0.7, (24, 28, 1)) * (1 + RNG.normal(0, 3e-4, (24, 28, 1)) * (NM - 2200))
ROCKS = noisy(LIGHT * np.exp(-MAPS @ DIPS.T), 2e-4)
SHARES = MAPS * [1, 3, 2] / (MAPS @ [1, 3, 2])[..., None]
GLOWING, PEAKS, PHASES = raman(0, 26)
CASES = {
    "hapke": (POWDERS, reflectance(ALBEDOS), MAPS, {"mixing": "hapke", "wavelengths": NM}),
    "continuum": (ROCKS, np.exp(-DIPS), SHARES, {"continuum": "2000-2450", "wavelengths": NM}),
    "baseline": (GLOWING.astype("f4"), PEAKS, PHASES, {"baseline": True, "wavelengths": SHIFTS}),
}
every_mixing = pytest.mark.parametrize(
    ("cube", "spectra", "truth", "options"), CASES.values(), ids=CASES
)


@given(st.floats(0, 1), st.floats(0, 89), st.floats(0, 89))
def test_albedo_is_the_inverse_of_reflectance(albedo, incidence, emission):
    measured = reflectance(np.array([albedo]), (incidence, emission))
    assert Hapke.from_geometry((incidence, emission)).forward(measured) == pytest.approx(
        albedo, abs=1e-9
    )


@every_mixing
@pytest.mark.parametrize("method", ["gradpapa-lr", "fcls", "sparse"])
def test_given_spectra_give_the_true_fractions(cube, spectra, truth, options, method):
    result = hsu_cli.unmix(cube, endmembers=spectra, method=method, **options)
    assert hsu_cli.evaluate(result, truth).abundance_rmse < 0.02
    assert sorted(map(tuple, result.endmembers.T)) == sorted(map(tuple, spectra.T))
    noise = {"mixing": 5e-4, "continuum": 2e-4, "baseline": 0.01}[next(iter(options))]
    assert 0.7 < result.record["rms_residual"] / noise < (1.3 if method == "fcls" else 2)
    assert result.record["warnings"] == []


@every_mixing
def test_a_blind_run_counts_three_and_finds_them(cube, spectra, truth, options):
    result = hsu_cli.unmix(cube, **options)
    assert len(result.names) == hsu_cli.estimate_r(cube, **options).materials == 3
    assert hsu_cli.evaluate(result, truth).abundance_rmse < 0.03
    # A baseline also takes the broad tails of the peaks.
    assert hsu_cli.evaluate(result, spectra).sad_degrees < (15 if "baseline" in options else 1)


@every_mixing
def test_the_model_is_saved_tiled_edited_and_applied(hsu, cube, spectra, truth, options):
    options = {**options, "endmembers": Path("pure.npy")}
    np.save("pure.npy", spectra)
    axis = options.pop("wavelengths")
    write_envi("s.hdr", cube, wavelength=axis)
    unmix_in_tiles("s.hdr", "out", (12, 12), materials=3, report=True, **options)
    assert np.abs(read_maps("out") - truth).mean() < 0.01
    hsu("edit out --merge 1,2=both -o merged")
    hsu("apply merged s.hdr -o again")
    np.testing.assert_allclose(read_maps("again"), read_maps("merged"), atol=0.02)
    hsu("edit out --drop 3 -o fewer")
    assert read_run("fewer")["rms_residual"] > 2 * read_run("out")["rms_residual"]
    hsu("apply out", write_envi("half.hdr", cube[..., ::2], wavelength=axis[::2]), "-o half")
    assert np.abs(read_maps("half") - truth).mean() < 0.02
    hsu("rerun out -o same")
    np.testing.assert_array_equal(read_maps("same"), read_maps("out"))


def test_the_geometry_counts_and_the_output_says_what_a_fraction_is():
    cube = reflectance(MAPS @ ALBEDOS.T, (70, 50))
    pure = reflectance(ALBEDOS, (70, 50))
    result = hsu_cli.unmix(cube, endmembers=pure, mixing="hapke", geometry="70,50")
    assert np.abs(result.abundances - MAPS).max() < 0.003
    assert "cross-section" in " ".join(result.record["notices"])
    usual = hsu_cli.unmix(cube, endmembers=pure, mixing="hapke")
    assert np.abs(usual.abundances - MAPS).max() > 0.01


@pytest.mark.parametrize("angles", [(30, 0), (0, 0), (75, 0), (80, 80)])
def test_exact_mixtures_of_powders_up_to_albedo_one_give_exact_fractions(angles):
    albedos = ALBEDOS.copy()
    albedos[:, 0] = np.linspace(0.995, 1, 60)
    cube = reflectance(MAPS @ albedos.T, angles)
    pure = reflectance(albedos, angles)
    result = hsu_cli.unmix(cube, endmembers=pure, mixing="hapke", geometry=angles, method="fcls")
    assert np.abs(result.abundances - MAPS).max() < 1e-4
    assert result.record["rms_residual"] < 1e-4


def test_a_powder_brighter_than_the_geometry_allows_is_refused():
    pure = reflectance(ALBEDOS)
    pure[:20, 0] = 0.95
    with pytest.raises(hsu_cli.HsuError, match=r"0\.86") as refusal:
        hsu_cli.unmix(POWDERS, endmembers=pure, mixing="hapke", geometry="80,0")
    assert refusal.value.code == "too-bright"


def test_an_edit_of_a_saved_model_keeps_its_form_of_hapke(hsu):
    folder = ROOT / "tests/fixtures/format_1/model_1/hapke"
    hsu("apply", folder, folder.parents[1] / "hsu_0.2.0/may.hdr", "-o applied")
    hsu("edit applied --drop 3 -o fewer")
    albedo = np.array([[0.5]])
    powder_of_albedo_one = reflectance(1.0)
    model = read_model(Path("fewer/model.npz"))
    assert model.as_mixed(reflectance(albedo) / powder_of_albedo_one) == pytest.approx(albedo)


def test_a_featureless_pixel_is_no_mineral_in_any_units(hsu):
    cube = ROCKS.copy()
    cube[:4] = noisy(LIGHT[:4], 2e-4)
    np.save("pure.npy", np.exp(-DIPS))
    write_envi("s.hdr", 1e4 * cube, wavelength=NM)
    run = hsu("unmix s.hdr --endmembers pure.npy --continuum 2020-2420 -o out", report=True)
    assert "share of the absorption" in run.err
    assert read_run("out")["warning_codes"] == []
    depth = read_maps("out", "depth")[..., 0]
    expected = 1 - np.exp(-(MAPS @ DIPS.T).max(axis=-1))
    assert depth[:4].max() < 0.01
    np.testing.assert_allclose(depth[4:], expected[4:], atol=0.01)
    assert not read_maps("out", "dominant")[:4].any()
    covers = [material["cover"] for material in read_run("out")["materials"]]
    np.testing.assert_allclose(covers, SHARES[4:].mean(axis=(0, 1)), atol=0.01)


def with_a_foreign_mineral(rows):
    cube = ROCKS.copy()
    cube[:rows] = noisy(LIGHT[:rows] * np.exp(-0.2 * np.exp(-(((NM - 2275) / 22) ** 2))), 2e-4)
    return cube


@pytest.mark.parametrize("last_name", ["c", "unidentified"])
@pytest.mark.parametrize("command", ["unmix", "apply"])
def test_an_absorption_that_no_mixture_explains_gets_no_mineral(command, last_name):
    spectra = dict(zip(["a", "b", last_name], np.exp(-DIPS.T), strict=True))
    options = {"endmembers": spectra, "continuum": "2000-2450", "wavelengths": NM}
    cube = with_a_foreign_mineral(6)
    if command == "unmix":
        result = hsu_cli.unmix(cube, **options)
    else:
        result = hsu_cli.apply(hsu_cli.unmix(ROCKS, **options), 1e4 * cube, wavelengths=NM)
    expected = [0, 0, 1] if last_name == "unidentified" else [np.nan] * 3
    np.testing.assert_array_equal(result.abundances[:6], np.tile(expected, (6, 28, 1)))
    assert np.abs(result.abundances[6:] - SHARES[6:]).mean() < 0.02
    assert {"unmix": "unexplained", "apply": "worse-fit"}[command] in result.record["warning_codes"]


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ([{"rename": {"unidentified": "other"}}], [0, 0, 1]),
        ([{"rename": {"unidentified": "other"}}, {"merge": {"rest": ["a", "other"]}}], [1, 0]),
        ([{"rename": {"unidentified": "other"}, "drop": "a"}], [0, 1]),
        ([{"rename": {"unidentified": "other"}}, {"drop": "other"}], [np.nan] * 2),
    ],
)
def test_unidentified_takes_what_is_unexplained_under_any_later_name(tmp_path, edits, expected):
    spectra = dict(zip(["a", "b", "unidentified"], np.exp(-DIPS.T), strict=True))
    cube = with_a_foreign_mineral(6)
    result = hsu_cli.unmix(cube, endmembers=spectra, continuum="2000-2450", wavelengths=NM)
    for edit in edits:
        result = hsu_cli.edit(result, **edit)
    hsu_cli.save_result(result, tmp_path / "edited")
    applied = hsu_cli.apply(tmp_path / "edited", cube, wavelengths=NM)
    np.testing.assert_array_equal(applied.abundances[:6], np.tile(expected, (6, 28, 1)))
    np.testing.assert_allclose(applied.abundances, result.abundances, atol=1e-3)


def test_a_cube_of_a_foreign_mineral_alone_is_refused():
    first = hsu_cli.unmix(ROCKS, endmembers=np.exp(-DIPS), continuum="2000-2450", wavelengths=NM)
    with pytest.raises(hsu_cli.HsuError) as refusal:
        hsu_cli.apply(first, with_a_foreign_mineral(24), wavelengths=NM)
    assert refusal.value.code == "no-absorption"


def test_a_model_of_0_3_0_maps_its_own_cube_as_it_did_and_names_no_foreign_cube():
    options = {"endmembers": np.exp(-DIPS), "continuum": "2000-2450", "wavelengths": NM}
    first = hsu_cli.unmix(ROCKS, **options)
    model = replace(first.model, mixing=replace(first.model.mixing, unexplained_share=None))
    cube = with_a_foreign_mineral(6)
    other = hsu_cli.apply(replace(first, model=model), cube, wavelengths=NM)
    assert np.isnan(other.abundances[:6]).all()
    assert "worse-fit" in other.record["warning_codes"]

    pixels = cube.reshape(-1, 60).T
    layers = model.layers(model.transform(pixels, np.ones((24, 28), bool)), pixels)
    model = replace(model, misfit=float(np.sqrt(np.mean(layers["residual"] ** 2))))
    same = hsu_cli.apply(replace(first, model=model), cube, wavelengths=NM)
    np.testing.assert_allclose(same.abundances.reshape(-1, 3).T, layers["abundances"], atol=1e-4)


@pytest.mark.parametrize("step", [1, 2])
def test_a_cube_is_judged_by_its_own_noise_and_not_by_that_of_the_first(step):
    options = {"endmembers": np.exp(-DIPS), "continuum": "2000-2450", "wavelengths": NM}
    first = hsu_cli.unmix(noisy(ROCKS, 4e-3), **options)
    faint = noisy(LIGHT * np.exp(-0.15 * MAPS @ DIPS.T), 1e-5)
    result = hsu_cli.apply(first, faint[..., ::step], wavelengths=NM[::step])
    assert np.abs(result.abundances - SHARES).mean() < 0.05
    assert result.record["warnings"] == []


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--mixing hapke --scale 100", "reflectance from 0 to 1"),
        ("--mixing hapke --baseline", "--baseline"),
        ("--continuum 2000-2400 --baseline", "--baseline"),
        ("--geometry 30,0", "--mixing hapke"),
        ("--mixing hapke --geometry 95,0", "--geometry"),
        ("--cover --mixing hapke", "--cover"),
        ("--continuum 500-600", "2000 to 2450 nm"),
        ("--continuum 2000-2400 --brightness fixed", "depth"),
        ("--baseline --drop-bands 10-60", "16 bands"),
    ],
)
def test_what_makes_no_sense_is_refused(hsu, flags, reason):
    write_envi("s.hdr", POWDERS, wavelength=NM)
    assert reason in hsu("unmix s.hdr -o out", flags, status=2).err


@pytest.mark.parametrize(
    ("cube", "spectra", "cause"),
    [
        (POWDERS, reflectance(ALBEDOS), "--mixing hapke"),
        (noisy(MAPS @ DIPS.T + 0.05), DIPS, "offset"),
        (noisy(MAPS @ SPECTRA.T), 7 * SPECTRA, "--spectra-scale 7"),
    ],
    ids=["intimate", "offset", "units"],
)
def test_a_bad_fit_is_put_down_to_its_cause(cube, spectra, cause):
    (warning,) = hsu_cli.unmix(cube, endmembers=spectra).record["warnings"]
    assert cause in warning
    assert "-r " not in warning


def test_measured_powders(data):
    truth = data / "relab/truth"
    result = hsu_cli.unmix(data / "relab/relab.hdr", endmembers=truth, mixing="hapke")
    assert hsu_cli.evaluate(result, truth).abundance_rmse < 0.03
    assert result.record["warnings"] == []
