"""Choosing from a large library."""

from pathlib import Path

import numpy as np
import pytest
from scipy.cluster import vq

import hsu_cli
from tests.support.files import read_maps, read_run, write_envi
from tests.support.laboratory import CUPRITE, USGS
from tests.support.paths import ROOT
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

LIBRARY = ROOT / "sample_data/lab/minerals.csv"
MINERALS = hsu_cli.read_spectra(LIBRARY)
NM = MINERALS.bands.wavelengths
MAPS = small_scene(24, 28)[2]
PRESENT = [3, 20, 21]
NAMES = [MINERALS.names[index] for index in PRESENT]


@pytest.fixture
def scene(hsu):
    cube = MAPS @ MINERALS.values[:, PRESENT].T
    cube += np.random.default_rng(0).normal(0, 0.002, cube.shape)
    return write_envi("s.hdr", cube, wavelength=MINERALS.bands.wavelengths)


def maps_of(folder, names):
    order = [material["name"] for material in read_run(folder)["materials"]]
    assert sorted(order) == sorted(names)
    return read_maps(folder)[..., [order.index(name) for name in names]]


def test_a_library_too_large_to_map_is_chosen_from(hsu, scene):
    hsu("unmix", scene, "-o out --endmembers", LIBRARY)
    assert read_run("out")["settings"]["method"] == "sparse"
    assert np.abs(maps_of("out", NAMES) - MAPS).mean() < 0.01
    hsu("rerun out -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("out"))
    assert "Skipped" in hsu("unmix", scene, "-o out --resume --endmembers", LIBRARY).err
    hsu("edit out --drop 1 -o fewer")
    assert read_maps("fewer").shape[-1] == 2
    unmix_in_tiles(scene, "tiled", (12, 12), materials=None, endmembers=LIBRARY)
    assert np.abs(maps_of("tiled", NAMES) - MAPS).mean() < 0.01
    refused = hsu("unmix", scene, "-o no --method fcls --endmembers", LIBRARY, status=2)
    assert "sparse" in refused.err


def test_samples_of_one_mineral_are_summed(hsu, scene):
    hsu("unmix", scene, "-o out --method sparse --classes first-word --endmembers", LIBRARY)
    assert np.abs(maps_of("out", ["Mineral-B", "Mineral-K"])[..., 0] - MAPS[..., 0]).mean() < 0.01
    materials = read_run("out")["materials"]
    assert sorted(entry for material in materials for entry in material["entries"]) == NAMES


@pytest.mark.parametrize("count", [1, 2, 5])
def test_r_fixes_the_number(scene, count):
    result = hsu_cli.unmix(scene, count, endmembers=LIBRARY)
    assert sum(len(material["entries"]) for material in result.record["materials"]) == count
    assert count < 3 or set(NAMES) < set(result.names)


def test_the_report_names_an_unlike_entry_that_fits_as_well(hsu, scene):
    twin = 1.2 * MINERALS.values[:, 3] + np.random.default_rng(1).normal(0, 2e-5, 45)
    library = {**dict(zip(MINERALS.names, MINERALS.values.T, strict=True)), "Twin": twin}
    record = hsu_cli.unmix_to_folder(scene, "out", endmembers=library)
    listed = {
        material["name"]: [entry["name"] for entry in material["alternatives"]]
        for material in record["materials"]
    }
    assert listed.get(NAMES[0]) == ["Twin"] or listed.get("Twin") == [NAMES[0]]
    assert listed[NAMES[1]] == []
    assert "in its place" in Path("out/report.html").read_text()


def test_one_spectrum_is_enough():
    spectrum = MINERALS.values[:, [3, 20]] @ [0.3, 0.7]
    result = hsu_cli.unmix(spectrum, endmembers=MINERALS)
    assert result.names == (NAMES[1], NAMES[0])
    np.testing.assert_allclose(result.abundances, [[0.7, 0.3]], atol=0.01)


@pytest.mark.parametrize(
    ("missing", "options", "least_share"),
    [
        (0.6 - 0.2 * np.exp(-(((NM[:, None] - [2070, 2230, 2370]) / 30) ** 2)).sum(1), {}, 0.3),
        (
            MINERALS.values[:, [9, 34, 47]].mean(1) * (1 + 0.03 * np.sin(NM / 7)),
            {"continuum": "2000-2440"},
            0.8,
        ),
    ],
    ids=["linear", "continuum"],
)
def test_spectra_that_mimic_a_missing_mineral_are_unidentified(hsu, missing, options, least_share):
    """Two minerals are in the library. The third is not, and fills the last rows."""
    ramp = np.linspace(-0.2, 1.2, 28).clip(0, 1)[:, None]
    cube = np.empty((24, 28, 45))
    cube[:21] = ramp * MINERALS.values[:, 3] + (1 - ramp) * MINERALS.values[:, 20]
    cube[21:] = missing
    cube += np.random.default_rng(0).normal(0, 0.002, cube.shape)
    write_envi("s.hdr", cube, wavelength=NM)
    record = hsu_cli.unmix_to_folder("s.hdr", "out", endmembers=LIBRARY, **options)
    maps = maps_of("out", [*NAMES[:2], "unidentified"])
    assert maps[:21, -3:, 0].mean() > 0.85
    assert maps[:21, :3, 1].mean() > 0.85
    assert maps[21:, :, 2].mean() > least_share
    candidates = [candidate["name"] for candidate in record["materials"][-1]["candidates"]]
    assert candidates
    assert set(candidates) <= set(MINERALS.names) - set(NAMES[:2])
    page = Path("out/report.html").read_text()
    assert all(f"<li>{name}" in page for name in candidates)
    hsu("edit out --rename 1=first -o renamed")
    assert read_run("renamed")["materials"][-1]["candidates"][0]["name"] == candidates[0]


@pytest.mark.parametrize("shape", [(20, 20), (1, 1)])
def test_a_mineral_that_is_nowhere_pure_keeps_its_name_where_the_fit_is_close(shape):
    rng = np.random.default_rng(0)
    present = [3, 20, 34, 47]
    cube = rng.dirichlet([20] * 4, shape) @ MINERALS.values[:, present].T
    result = hsu_cli.unmix(cube + rng.normal(0, 3e-4, cube.shape), endmembers=MINERALS)
    assert set(result.names) == {MINERALS.names[index] for index in present}


def test_the_emit_clip_has_no_ice(data):
    cube = data / "instruments/emit20250324t221005_jpl_unmix_ex.hdr"
    result = hsu_cli.unmix(cube, endmembers=USGS, classes="first-word", continuum="2020-2400")
    assert result.names == ("unidentified",)
    assert "unnamed" in result.record["warning_codes"]


@pytest.mark.parametrize("wavelengths", ["2020-2400", "2100-2350"])
def test_cuprite_names_only_alunite_and_kaolinite(data, wavelengths):
    options = {"classes": "first-word", "continuum": wavelengths, "endmembers": USGS}
    result = hsu_cli.unmix(f"{CUPRITE}.mat", wavelengths=f"{CUPRITE}_wavelengths.txt", **options)
    dominant = np.array(["", *result.names])[result.layers["dominant"]]
    assert result.names == ("Alunite", "Kaolinite", "unidentified")
    assert np.isin(dominant, ["Alunite", "Kaolinite"]).mean() > 0.3


def test_an_empty_cluster_raises_no_python_warning(scene, monkeypatch, recwarn):
    kmeans2 = vq.kmeans2

    def with_a_distant_centre(points, count, **options):
        centres = np.vstack([points[: count - 1], points[:1] + 1e6])
        return kmeans2(points, centres, minit="matrix")

    monkeypatch.setattr(vq, "kmeans2", with_a_distant_centre)
    assert sorted(hsu_cli.unmix(scene, endmembers=LIBRARY).names) == NAMES
    assert [entry for entry in recwarn if entry.category is UserWarning] == []
