"""`--cover`, on mixtures of spectra that are made up for the tests and are not in its library."""

import numpy as np
import pytest

import hsu_cli
from hsu_cli.spectra.water import water_spectra
from tests.support import cover_cases
from tests.support.files import read_maps, read_run, write_envi
from tests.support.small_scenes import landscape

CLASSES = ["vegetation", "dry vegetation", "soil", "built", "water"]
SENTINEL = [492, 560, 665, 704, 741, 783, 833, 865, 1614, 2202]
NANOMETRES = {"wavelength_units": "nm"}


def write_scene(centres=SENTINEL, change=lambda cube: cube, name="s.hdr"):
    cube, maps = landscape(centres)
    write_envi(name, change(cube).astype("f4"), wavelength=list(centres), **NANOMETRES)
    return maps


def mean_errors(folder, maps):
    """Return the mean errors of vegetation, of bare ground of any kind, and of water."""
    fractions = read_maps(folder)
    sums = np.dstack([fractions[..., 0], fractions[..., 1:4].sum(axis=2), fractions[..., 4]])
    return np.abs(sums - maps).mean(axis=(0, 1))


@pytest.mark.parametrize("centres", [[485, 560, 660, 830], SENTINEL, np.arange(400, 2500, 5.25)])
def test_any_sensor_gives_the_five_classes(hsu, centres):
    maps = write_scene(centres)
    hsu("unmix s.hdr --cover -o out")
    run = read_run("out")
    assert [material["name"] for material in run["materials"]] == CLASSES
    assert mean_errors("out", maps).max() < 0.09
    assert run["warning_codes"] == (["confusable"] if len(centres) == 4 else [])
    assert run["cover_library"] == {"earthlib": "1.1.0"}
    assert 0.01 < read_maps("out", "uncertainty").mean() < 0.2


def test_haze_is_no_water_and_is_warned_of(hsu):
    maps = write_scene(change=lambda cube: 0.9 * cube + 0.09 * (np.array(SENTINEL) / 450) ** -3.5)
    hsu("unmix s.hdr --cover -o out")
    assert "atmosphere" in read_run("out")["warning_codes"]
    assert mean_errors("out", maps).max() < 0.09
    assert read_maps("out")[maps[..., 2] < 0.01, 4].mean() < 0.02


def test_snow_is_warned_of_and_can_be_added(hsu):
    def add_snow(cube):
        cube[:6] = np.interp(SENTINEL, [400, 900, 1500, 2200], [0.92, 0.82, 0.08, 0.06])
        return cube + np.random.default_rng(0).normal(0, 0.002, cube.shape)

    maps = write_scene(change=add_snow)
    hsu("unmix s.hdr --cover -o out")
    assert "unexplained" in read_run("out")["warning_codes"]
    assert np.abs(read_maps("out")[8:, :, 0] - maps[8:, :, 0]).mean() < 0.09
    hsu("edit out --add snow=2,2 -o snow")
    assert read_maps("snow")[:5, :, 5].mean() > 0.85 > 0.05 > read_maps("snow")[8:, :, 5].mean()
    hsu("apply snow s.hdr -o again")
    assert "unexplained" not in read_run("again")["warning_codes"]


def test_a_cover_result_is_selected_edited_applied_and_rerun(hsu):
    write_scene()
    hsu("unmix s.hdr --cover -o out")
    hsu("unmix s.hdr --cover --select *VEGETATION,soil,water -o four")
    hsu("edit out --drop built -o dropped")
    np.testing.assert_allclose(read_maps("dropped"), read_maps("four"), atol=1e-4)
    hsu("edit out --merge 2,3,4=bare -o merged")
    hsu("apply merged s.hdr -o applied")
    np.testing.assert_allclose(
        read_maps("applied")[..., 1], read_maps("out")[..., 1:4].sum(axis=2), atol=1e-5
    )
    assert read_run("applied")["cover_library"] == read_run("out")["cover_library"]
    hsu("rerun four -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("four"))
    write_scene(change=lambda cube: cube * 1e4 + 1000, name="counts.hdr")
    assert "--offset" in hsu("apply out counts.hdr -o no", status=2).err


def test_a_batch_shares_one_model_and_marked_places_join_the_classes(hsu, tmp_path):
    maps = write_scene()
    write_scene(change=lambda cube: cube[:, ::-1], name="t.hdr")
    (tmp_path / "p.csv").write_text("row,col,class\n0,0,Vegetation\n")
    hsu("unmix s.hdr t.hdr --cover --samples p.csv --shared-endmembers -o out")
    np.testing.assert_allclose(read_maps("out/t")[:, ::-1], read_maps("out/s"), atol=1e-4)
    assert mean_errors("out/s", maps).max() < 0.09
    assert "cover_library" in read_run("out/t")


def as_radiance(cube):
    return cube * np.array([1.94, 1.82, 1.51, 1.42, 1.29, 1.16, 1.04, 0.96, 0.25, 0.085]) / np.pi


@pytest.mark.parametrize(
    ("centres", "change", "flags", "cause"),
    [
        (SENTINEL, lambda cube: cube * 1e4, "", "--scale"),
        (SENTINEL, lambda cube: cube * 1e-4, "", "--scale"),
        (SENTINEL, as_radiance, "", "radiance"),
        (SENTINEL, lambda cube: 1000 * as_radiance(cube), "", "atmospheric correction"),
        (SENTINEL[:3], np.copy, "", "4 bands"),
        (range(1, 11), np.copy, "", "--wavelengths"),
        (SENTINEL, np.copy, "--select snow,soil", "'snow'"),
        (SENTINEL, np.copy, "--select soil", "one class"),
        (SENTINEL, np.copy, "--endmembers s.hdr", "--endmembers"),
        (SENTINEL, np.copy, "--method spa", "spa"),
    ],
)
def test_what_is_no_reflectance_is_refused_with_the_remedy(hsu, centres, change, flags, cause):
    cube = change(landscape(SENTINEL)[0][..., : len(centres)])
    write_envi("s.hdr", cube.astype("f4"), wavelength=list(centres), **NANOMETRES)
    assert cause in hsu("unmix s.hdr --cover -o out", flags, status=2).err


def test_water_is_dark_green_or_brown_and_darker_still_in_the_infrared():
    blue, green, red, near, far = water_spectra(np.array([450.0, 560, 665, 865, 1600]), 40)
    assert 0.002 < green.min() < 0.02 < 0.08 < green.max() < 0.2
    assert (near < green).all()
    assert (far <= near).all()
    assert far.max() < 0.03
    assert (blue > red).any()
    assert (red > blue).any()


def test_real_radiance_is_refused_and_real_scenes_meet_their_targets(data):
    for path in ("indian_pines/indian_pines.hdr", "instruments/ang20170323t202244_rdn_7000-7010"):
        with pytest.raises(hsu_cli.HsuError, match="radiance"):
            hsu_cli.unmix(data / path, cover=True)
    for name, case in cover_cases.cases():
        if name in cover_cases.TARGETS:
            result = case.run(0)
            assert cover_cases.rms(case.errors(result)) < cover_cases.TARGETS[name]
            assert set(result.record["warning_codes"]) <= {"confusable"}
