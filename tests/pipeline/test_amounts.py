"""The layer `amounts`, and control images, on three overlapping dyes with photon noise."""

from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import nnls

import hsu_cli
from hsu_cli import HsuError
from tests.support.files import write_envi, write_geotiff
from tests.support.runs import unmix_in_tiles

pytestmark = pytest.mark.usefixtures("hsu")  # For its empty folder.
NAMES = ("cy3", "fitc", "tritc")
DYES = np.exp(-0.5 * ((np.arange(16)[:, None] - [5, 7.5, 10]) / 2.2) ** 2)  # Each peaks near 1.
KNOWN = dict(zip(NAMES, DYES.T, strict=True))


def stained(photons=200, seed=0):
    """Return counts and their true amounts. The first 12 rows are empty."""
    rng = np.random.default_rng(seed)
    amounts = photons * rng.random((32, 30, 3)) ** 3
    amounts[:12] = 0
    return rng.poisson(amounts @ DYES.T).astype(np.uint16), amounts


def control(dye, background=0, share=0.2, photons=300):
    rng = np.random.default_rng(dye)
    amounts = photons * (rng.random((30, 30, 1)) < share)
    return rng.poisson(amounts * DYES[:, dye] + background).astype(np.uint16)


def amounts_of(result):
    return (hsu_cli.load_result(result) if isinstance(result, str) else result).layers["amounts"]


@pytest.mark.parametrize("photons", [5, 200, 20_000])
def test_amounts_are_in_the_units_of_the_spectra_and_as_good_as_nnls(photons):
    cube, truth = stained(photons)
    result = hsu_cli.unmix(cube, endmembers=KNOWN, amounts=True)
    reference = np.apply_along_axis(lambda pixel: nnls(DYES, pixel)[0], -1, cube.astype(float))
    assert np.linalg.norm(amounts_of(result) - truth) < 1.01 * np.linalg.norm(reference - truth)
    assert not amounts_of(result)[:12].any()
    assert np.isnan(result.abundances[:12]).all()
    np.testing.assert_allclose(result.endmembers, DYES)
    assert not result.record["warnings"]


def test_stray_counts_in_the_background_are_no_unexplained_area():
    cube = stained(2000)[0] + np.random.default_rng(1).poisson(1, (32, 30, 16))
    result = hsu_cli.unmix(cube, endmembers=KNOWN, amounts=True)
    assert "unexplained" not in result.record["warning_codes"]


def test_the_fractions_are_the_shares_of_the_amounts():
    cube, truth = stained(20_000)
    result = hsu_cli.unmix(cube, endmembers=KNOWN, amounts=True)
    shares = truth[12:] / truth[12:].sum(axis=-1, keepdims=True)
    assert np.abs(result.abundances[12:] - shares).mean() < 0.03


def test_the_unit_of_classes_is_never_guessed():
    cube, truth = stained()
    options = {"endmembers": KNOWN, "amounts": True, "method": "bundles"}
    with pytest.raises(HsuError, match="--spectra-scale"):
        hsu_cli.unmix(cube, **options)
    result = hsu_cli.unmix(cube, spectra_scale=0.01, **options)
    assert np.abs(100 * amounts_of(result) - truth).mean() < 4


def test_only_measured_zeros_are_empty_in_tiles_as_in_memory():
    cube = stained()[0].astype(np.float32)
    cube[0, 0] = np.nan
    mask = np.ones(cube.shape[:2])
    mask[1] = 0
    write_envi("s.hdr", cube)
    options = {"endmembers": KNOWN, "amounts": True, "mask": mask}
    whole = amounts_of(hsu_cli.unmix("s.hdr", **options))
    assert np.isnan(whole[..., 0]).sum() == 31
    spectra = hsu_cli.unmix("s.hdr", **options).spectra.as_record()
    unmix_in_tiles("s.hdr", "tiled", (10, 16), **{**options, "endmembers": spectra}, materials=3)
    np.testing.assert_allclose(amounts_of("tiled"), whole, atol=1e-3)
    assert np.isnan(amounts_of(hsu_cli.unmix("s.hdr", nodata=0, **options))[:12]).all()


def test_a_table_gets_amounts():
    truth = np.array([[3, 0, 50], [0, 0, 0], [700, 20, 1], [5, 5, 5]])
    hsu_cli.unmix_to_folder(truth @ DYES.T, "out", endmembers=KNOWN, amounts=True, report=False)
    np.testing.assert_allclose(amounts_of("out"), truth, atol=1e-3)


def test_a_baseline_is_discounted():
    axis = np.arange(120.0)
    peaks = np.exp(-0.5 * ((axis[:, None] - [30, 60, 90]) / 2) ** 2)
    truth = 100 * np.random.default_rng(0).random((8, 8, 3))
    cube = truth @ peaks.T + 50 + axis
    result = hsu_cli.unmix(cube, endmembers=peaks, amounts=True, baseline=True)
    np.testing.assert_allclose(amounts_of(result), truth, atol=0.1)


def test_amounts_from_controls_last_through_rerun_edit_and_apply(hsu):
    cube, truth = stained()
    write_geotiff("s.tif", cube)
    write_geotiff("brighter.tif", 20 * cube)
    Path("controls").mkdir()
    for dye, name in enumerate(NAMES):
        write_geotiff(f"controls/{name}.tif", control(dye, background=20))
    repeated = " ".join(f"--endmembers controls/{name}.tif" for name in NAMES)
    hsu(f"unmix s.tif {repeated} --amounts -o a", report=True)
    assert hsu_cli.load_result("a").names == NAMES
    first = amounts_of("a")
    assert np.abs(300 * first - truth).mean() < 4
    for command, expected in {
        "unmix s.tif --endmembers controls --amounts": first,
        "rerun a": first,
        "apply a brighter.tif": 20 * first,
        "edit a --merge 1,3=red": first @ [[1, 0], [0, 1], [1, 0]],
    }.items():
        hsu(f"{command} -o b --overwrite")
        np.testing.assert_allclose(amounts_of("b"), expected, atol=1e-4)
    hsu("apply b s.tif -o c")
    np.testing.assert_allclose(amounts_of("c"), amounts_of("b"), atol=1e-4)
    hsu("edit a --drop 2 -o d")
    assert amounts_of("d").shape == (32, 30, 2)


@pytest.mark.parametrize(
    "image",
    [
        control(0),
        control(0, background=100, share=0.02),
        control(0, share=1),
        np.where(control(0)[..., 5:6] > 0, 300 * DYES[:, 0], 0),
        np.vstack([control(0), control(0, photons=9000)[:5]]).clip(max=4095),
    ],
    ids=["empty", "sparse", "solution", "noiseless", "saturated"],
)
def test_a_control_gives_its_dye(image):
    write_envi("dye.hdr", image)
    result = hsu_cli.unmix(stained()[0], endmembers=["dye.hdr"], amounts=True)
    assert result.names == ("dye",)
    np.testing.assert_allclose(result.endmembers[:, 0], 300 * DYES[:, 0], atol=15)


def test_a_blank_control_is_refused():
    write_envi("blank.hdr", control(0, share=0))
    with pytest.raises(HsuError, match=r"blank\.hdr") as error:
        hsu_cli.unmix(stained()[0], endmembers="blank.hdr")
    assert error.value.code == "control"


@pytest.mark.parametrize(
    "options",
    [
        {"mixing": "hapke"},
        {"continuum": "2000-2400"},
        {"cover": True},
        {"brightness": "fixed"},
        {"preset": "paper"},
        {"method": "spa"},
    ],
)
def test_amounts_are_refused_where_they_mean_nothing(options):
    with pytest.raises(HsuError, match=f"--{next(iter(options))}") as error:
        hsu_cli.unmix(stained()[0], amounts=True, **options)
    assert error.value.code == "no-amounts"
