"""`hsu apply`: one model on other cubes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv, read_maps, read_run, read_spectra, snapshot, write_envi
from tests.support.paths import ROOT, SAMPLE, TRUTH

CUBE, MAPS = read_maps(SAMPLE.parent, "scene"), read_maps(TRUTH)
CENTRES = np.linspace(400, 2500, 80)
NM = {"wavelength_units": "nm"}
KINDS = {
    "blind": ["-r 4"],
    "classes": ["--classes class --endmembers", SAMPLE.with_name("library.csv")],
}
OLD = ROOT / "tests/fixtures/format_1"


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


@pytest.fixture
def first_maps(hsu):
    hsu("unmix", SAMPLE, "-r 4 -o a")
    return read_maps("a")


@pytest.mark.parametrize("kind", KINDS)
def test_the_folder_alone_gives_the_same_maps_again(hsu, kind):
    shutil.copytree(SAMPLE.parent, "data")
    options = [Path("data", w.name) if isinstance(w, Path) else w for w in KINDS[kind]]
    hsu("unmix data/scene.hdr", *options, "-o made")
    shutil.rmtree("data")
    shutil.move("made", "a")
    run = hsu("apply a", SAMPLE, "-o b --json", report=kind == "blind").json
    assert run["warnings"] == []
    assert set(read_run("a")["files"]) <= set(run["files"])
    for layer in read_run("a")["layers"]:
        np.testing.assert_array_equal(read_maps("b", layer), read_maps("a", layer))
    shutil.rmtree("a")
    hsu("rerun b -o c")
    np.testing.assert_array_equal(read_maps("c"), read_maps("b"))


@pytest.mark.parametrize(("scene", "count"), [("jasper", 4), ("urban_road5", 9)])
def test_a_crop_of_a_real_scene_gets_the_fractions_that_it_had(data, scene, count):
    path = data / scene / f"{scene}.hdr"
    whole = hsu_cli.unmix(path, count)
    for rows, cols in (np.s_[:30, :30], np.s_[40:75, 25:55]):
        crop = hsu_cli.apply(whole, path, window=(rows, cols)).abundances
        assert rms((crop - whole.abundances[rows, cols])[3:-3, 3:-3]) < 0.005


@pytest.mark.parametrize("kind", KINDS)
def test_other_bands_are_resampled_or_left_out(hsu, kind):
    hsu("unmix", SAMPLE, *KINDS[kind], "--drop-bands 5 -o a")
    hsu("apply a", SAMPLE, "--drop-bands 9-12 -o fewer")
    np.testing.assert_array_equal(
        read_spectra("fewer"), np.delete(read_spectra("a"), [7, 8, 9, 10], 0)
    )
    pairs = CUBE.reshape(*CUBE.shape[:2], 40, 2).mean(axis=-1)
    write_envi("s.hdr", pairs, wavelength=CENTRES.reshape(40, 2).mean(axis=1), **NM)
    run = hsu("apply a s.hdr -o other")
    assert "Resampled a" in run.err
    assert "Warning" not in run.err
    for folder in ("fewer", "other"):
        assert rms(read_maps(folder) - read_maps("a")) < 0.02
        assert 0.5 < rms(read_maps(folder, "uncertainty")) / rms(read_maps("a", "uncertainty")) < 2
    hsu("rerun other -o again")
    np.testing.assert_array_equal(read_maps("again"), read_maps("other"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({}, "wavelengths for both"),
        ({"wavelength": np.arange(40) + 8000, **NM}, "0 bands in common"),
    ],
)
def test_bands_that_cannot_be_matched_are_refused(hsu, first_maps, fields, cause):
    write_envi("s.hdr", CUBE[..., :40], **fields)
    assert cause in hsu("apply a s.hdr -o b", status=2).err
    assert not Path("b").exists()


def test_a_cube_in_other_units_gets_the_same_fractions(hsu, first_maps):
    write_envi("s.hdr", CUBE * 10_000)
    assert "--spectra-scale" in hsu("apply a s.hdr -o b").err
    assert read_run("b")["warnings"] == []
    assert rms(read_maps("b") - first_maps) < 1e-4
    hsu("apply a s.hdr --spectra-scale 1e-4 -o c")
    hsu("rerun c -o d")
    np.testing.assert_array_equal(read_maps("d"), read_maps("c"))


def test_a_cube_that_fits_much_worse_is_warned_of(hsu, first_maps):
    later = CUBE[::-1].copy()
    write_envi("like.hdr", later)
    later[20:45, 30:60] = 0.3 + 0.25 * np.sin(CENTRES / 90)
    write_envi("unlike.hdr", later)
    assert hsu("apply a like.hdr -o b --json").json["warnings"] == []
    warnings = " ".join(hsu("apply a unlike.hdr -o c --json").json["warnings"])
    assert "--window 20:45,30:60" in warnings
    assert read_run("c")["warning_codes"] == ["worse-fit", "unexplained"]
    assert "worse-fit" in hsu("apply c unlike.hdr -o d --json").json["warning_codes"]


def test_a_bright_new_material_that_passes_for_a_dark_one_is_warned_of_too():
    first = hsu_cli.unmix(CUBE, 4, brightness="free")
    later, water = CUBE.copy(), first.endmembers[:, first.endmembers.mean(axis=0).argmin()]
    later[:12] = 30 * water * (1 + 0.08 * np.sin(CENTRES / 60))
    assert "worse-fit" in hsu_cli.apply(first, later).record["warning_codes"]


def test_brightness_that_no_light_explains_is_warned_of(hsu):
    hsu("unmix", SAMPLE, "-r 4 --brightness free -o a")
    for gain in (1.5, 8):
        write_envi("s.hdr", CUBE * np.float32(gain))
        warnings = hsu("apply a s.hdr -o b --overwrite --json").json["warnings"]
        assert "8 times as bright" in warnings[0] if gain == 8 else warnings == []


def test_a_batch_resumes_only_what_this_model_made(hsu):
    hsu("unmix", SAMPLE, "-r 4 --nodata -9999 -o a")  # Workers, too, carry the option over.
    first_maps = read_maps("a")
    for name, part in (("top", CUBE[:30]), ("bottom", CUBE[30:])):
        write_envi(f"{name}.hdr", part)
    Path("bad.hdr").write_text("ENVI\n")

    def statuses(result, *flags):
        hsu("apply", result, "top.hdr bad.hdr bottom.hdr --resume -o out", *flags, status=1)
        return [row[2] for row in read_csv("out/summary.csv")[1:]]

    assert statuses("a", "-j 2") == ["done", "failed", "done"]
    assert float(read_run("out/top")["request"]["options"]["nodata"]) == -9999
    assert rms(read_maps("out/bottom") - first_maps[30:]) < 0.002
    assert statuses("a") == ["skipped", "failed", "skipped"]
    hsu("edit a --rename 1=water -o b")
    assert statuses("b") == ["done", "failed", "done"]
    assert "cover water" in read_csv("out/summary.csv")[0]
    before = snapshot("out/top")
    hsu("apply out/top top.hdr bottom.hdr --overwrite -o out", status=1)
    assert snapshot("out/top") == before


@pytest.mark.parametrize(
    "folder", ["result_envi", *(f"hsu_0.2.0/{n}" for n in ("blind", "classes", "shared/may"))]
)
@pytest.mark.parametrize("moved", [False, True])
def test_a_folder_of_an_earlier_release_is_applied_with_or_without_its_cube(hsu, folder, moved):
    shutil.copytree(OLD, "old")
    cube = Path("old", "scene.hdr" if folder == "result_envi" else "hsu_0.2.0/may.hdr")
    for suffix in (".hdr", ".img"):
        (shutil.move if moved else shutil.copy)(cube.with_suffix(suffix), f"s{suffix}")
    messages = hsu(f"apply old/{folder} s.hdr -o b").err
    assert ("its own cube is gone" in messages) == moved
    assert ("its library" in messages) == ("classes" in folder)
    assert rms(read_maps("b") - read_maps(OLD / folder)) < 0.005


def test_a_result_of_0_2_0_whose_materials_vary_is_applied_close_to_its_own_maps(hsu):
    folder = OLD / "hsu_0.2.0/varied"
    hsu("apply", folder, folder.with_suffix(".hdr"), "-o b")
    assert rms(read_maps("b") - read_maps(folder)) < 0.01


@pytest.mark.parametrize(
    "name", ["merged", "bundles", "mesma", "spa", "paper", "hapke", "continuum", "calibrated"]
)
def test_each_kind_of_saved_model_of_version_1_is_applied_with_no_other_file(hsu, name):
    shutil.copytree(OLD / "model_1" / name, "a")
    hsu("apply a", OLD / "hsu_0.2.0/may.hdr", "-o b")
    assert rms(read_maps("b") - read_maps("a")) < 0.005
    np.testing.assert_array_equal(read_spectra("b"), read_spectra("a"))


@pytest.mark.parametrize(
    "change", [Path.unlink, lambda path: path.write_text(path.read_text() + "\n")]
)
def test_an_earlier_class_result_says_that_it_needs_its_library(hsu, change):
    shutil.copytree(OLD / "hsu_0.2.0", "old")
    change(Path("old/library.csv"))
    error = hsu("apply old/classes old/june.hdr -o b", status=2).err
    assert "needs its library" in error
    assert "library.csv" in error


@pytest.mark.parametrize("fault", ["cut", "lost", "pickled", "reshaped", "renamed", "reference"])
def test_a_result_that_is_not_whole_is_refused(hsu, first_maps, fault):
    model, table = Path("a/model.npz"), Path("a/endmembers.csv")
    arrays = dict(np.load(model))
    match fault:
        case "cut":
            model.write_bytes(model.read_bytes()[:-100])
        case "lost":
            model.unlink()
        case "pickled":
            np.savez(model, **arrays | {"model.weights": np.array([print])})
        case "reshaped":
            np.savez(model, **arrays | {"model.weights": np.ones(3)})
        case "renamed":
            table.write_text(table.read_text().replace("material_1", "water"))
    cause = {"renamed": "changed by hand", "reference": "--endmembers"}.get(fault, "model.npz")
    assert (
        cause in hsu("apply", TRUTH if fault == "reference" else "a", SAMPLE, "-o b", status=2).err
    )


def test_five_given_spectra_are_kept_by_a_shared_count(hsu):
    spectra = np.column_stack([read_spectra(TRUTH), 0.3 + 0.2 * np.sin(CENTRES / 90)])
    np.savetxt("five.csv", spectra, delimiter=",", header="a,b,c,d,e", comments="")
    for name, part in (("top", CUBE[:30]), ("bottom", CUBE[30:])):
        write_envi(f"{name}.hdr", part)
    hsu("unmix top.hdr bottom.hdr --endmembers five.csv -r auto --shared-endmembers -o out")
    assert rms(read_maps("out/top")[..., :4] - MAPS[:30]) < 0.01
