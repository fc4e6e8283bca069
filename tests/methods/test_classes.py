"""Fractions of classes from a library."""

import shutil
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

import hsu_cli
from tests.support.class_cases import CASES, scored
from tests.support.files import read_csv, read_maps, read_run, read_spectra, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles

LIBRARY = SAMPLE.with_name("library.csv")
TITLES, *ROWS = read_csv(LIBRARY)
VALUES = np.array([row[2:] for row in ROWS], float).T
NAMES = ["vegetation", "soil", "water", "concrete"]
LABELS = np.array([NAMES.index(row[1]) for row in ROWS])
CUBE = read_maps(SAMPLE.parent, "scene")
MAPS = read_maps(TRUTH)
CLASSES = ("--endmembers", LIBRARY, "--classes class")


def write_csv(name, rows):
    Path(name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return name


def varied_scene():
    """Mix the sample's maps from spectra that vary as the library's do, but are not in it."""
    rng = np.random.default_rng(0)
    waves = np.cos(np.pi * np.outer(np.arange(6), np.linspace(0, 1, 80)))
    changes = 1 + rng.normal(0, [0.08, *[0.03] * 5], (60, 72, 4, 6)) @ waves
    cube = np.einsum("ijc,ijcb,bc->ijb", MAPS, changes, read_spectra(TRUTH))
    return (cube + rng.normal(0, 0.003, cube.shape)).astype("f4")


def rms(values):
    return float(np.sqrt(np.mean(values**2)))


def test_classes_get_maps_means_and_an_uncertainty(hsu):
    run = hsu("unmix", SAMPLE, *CLASSES, "-o out --json", report=True)
    assert (run.json["settings"]["method"], run.json["warnings"]) == ("bundles", [])
    assert [(m["name"], m["spectra"]) for m in run.json["materials"]] == list(
        zip(NAMES, [6, 5, 3, 4], strict=True)
    )
    means = np.column_stack([VALUES[:, label == LABELS].mean(axis=1) for label in range(4)])
    np.testing.assert_allclose(read_spectra("out"), means, rtol=1e-6)
    maps = read_maps("out")
    assert rms(maps - MAPS) < 0.04
    np.testing.assert_allclose(maps.sum(axis=-1), 1, atol=1e-5)
    model = read_maps("out", "brightness") * (maps @ means.T)
    residual_of_means = np.sqrt(np.mean((CUBE - model) ** 2, axis=-1))
    # How a class varies is no misfit, so what is left is about the scene's noise.
    residual = read_maps("out", "residual")[..., 0]
    assert np.all(residual <= 1.001 * residual_of_means)
    assert residual.mean() == pytest.approx(np.sqrt(np.mean(CUBE**2) / 10**3.5), rel=0.15)
    assert "6 spectra" in Path("out/report.html").read_text()
    hsu("rerun out -o again")
    np.testing.assert_array_equal(
        read_maps("again", "uncertainty"), read_maps("out", "uncertainty")
    )
    result = hsu_cli.unmix(SAMPLE, endmembers=hsu_cli.read_spectra(LIBRARY), classes="class")
    np.testing.assert_array_equal(result.abundances, maps)


def test_bundles_beats_the_class_means_where_spectra_vary_and_knows_its_error():
    cube = varied_scene()
    options = {"endmembers": hsu_cli.read_spectra(LIBRARY), "classes": "class"}
    bundles = hsu_cli.unmix(cube, **options)
    means = hsu_cli.unmix(cube, method="gradpapa-lr", **options)
    error = rms(bundles.abundances - MAPS)
    assert error < 0.8 * rms(means.abundances - MAPS)
    assert 0.67 < rms(bundles.layers["uncertainty"]) / error < 1.5


@pytest.mark.parametrize("method", ["bundles", "mesma", "fcls"])
def test_tiles_leave_no_seams(hsu, method):
    cube = varied_scene()
    cube[20:30, 10:40] = np.nan
    options = {"endmembers": LIBRARY, "classes": "class", "method": method}
    whole = hsu_cli.unmix(write_envi("s.hdr", cube), **options)
    record = unmix_in_tiles("s.hdr", "out", **options)
    np.testing.assert_allclose(read_maps("out"), whole.abundances, atol=1e-4)
    assert record["rms_residual"] == pytest.approx(whole.record["rms_residual"], rel=1e-4)
    assert ("uncertainty" in record["layers"]) == (method == "bundles")


@pytest.mark.parametrize("members", [[0, 6, 11, 14], list(range(18))])
def test_fcls_is_the_constrained_minimum(hsu, members):
    write_csv("l.csv", [TITLES, *(ROWS[n] for n in members)])
    hsu("unmix", SAMPLE, "--endmembers l.csv --classes class --method fcls --window :2,:3 -o out")
    spectra = VALUES[:, members]
    best = minimize(
        lambda s: np.sum((spectra @ s - CUBE[1, 2]) ** 2),
        np.full(len(members), 1 / len(members)),
        bounds=[(0, 1)] * len(members),
        constraints={"type": "eq", "fun": lambda s: s.sum() - 1},
        tol=1e-15,
    )
    expected = np.bincount(LABELS[members], best.x)
    np.testing.assert_allclose(read_maps("out")[1, 2], expected, atol=2e-3)


def test_mesma_finds_the_two_spectra_that_were_mixed_under_shade():
    pairs = [(i, j) for i, j in combinations(range(18), 2) if LABELS[i] != LABELS[j]]
    pixels = [0.7 * (0.3 * VALUES[:, i] + 0.7 * VALUES[:, j]) for i, j in pairs]
    pixels += list(0.5 * VALUES.T + 1e-4 * np.sin(np.arange(80)))
    library = hsu_cli.read_spectra(LIBRARY)
    result = hsu_cli.unmix([pixels], endmembers=library, classes="class", method="mesma")
    pure = np.eye(4)[LABELS]
    expected = [*(0.3 * pure[i] + 0.7 * pure[j] for i, j in pairs), *pure]
    np.testing.assert_allclose(result.abundances[0], expected, atol=1e-3)


@pytest.mark.parametrize("method", ["bundles", "mesma", "fcls"])
def test_five_hundred_spectra_on_twenty_bands(hsu, method):
    rng = np.random.default_rng(0)
    picks = rng.integers(18, size=500)
    values = VALUES.T[picks] * rng.normal(1, 0.01, (500, 80))
    rows = [[*ROWS[pick][:2], *spectrum] for pick, spectrum in zip(picks, values, strict=True)]
    write_csv("l.csv", [TITLES, *rows])
    words = "unmix", SAMPLE, "--endmembers l.csv --window :15,:15 --drop-bands"
    words += (",".join(f"{n}-{n + 2}" for n in range(2, 80, 4)), f"--method {method} -o out")
    assert "--classes" in hsu(*words, status=2).err
    hsu(*words, "--classes class")
    hsu("evaluate out --max abundance_rmse=0.12 --truth", TRUTH)


def test_every_way_to_state_a_class_gives_the_same_maps(hsu):
    write_csv("columns.csv", zip(TITLES, *ROWS, strict=True))
    write_csv("codes.csv", [TITLES, *([row[0], NAMES.index(row[1]), *row[2:]] for row in ROWS)])
    write_csv("spare.csv", [TITLES, *ROWS, ["odd", "", *[0.9] * 80], ["odder", "NA", *[0.1] * 80]])
    names = [f"s{n}" for n in range(18)]
    fields = {"file_type": "ENVI Spectral Library", "wavelength": TITLES[2:]}
    write_envi("e.hdr", VALUES.T[..., None], data="e.sli", spectra_names=names, **fields)
    write_csv(
        "e.csv", [["spectra names", "level 1"], *[[f"s{n}", ROWS[n][1]] for n in range(18)][::-1]]
    )
    sources = {LIBRARY: "name", "columns.csv": "CLASS", "codes.csv": "class"}
    maps = [
        hsu_cli.unmix(SAMPLE, endmembers=path, classes=column, method="mesma").abundances
        for path, column in (sources | {"spare.csv": "class", "e.sli": "level 1"}).items()
    ]
    assert all(np.array_equal(maps[0], other) for other in maps[1:])


def test_a_likely_class_column_gets_one_notice(hsu):
    run = hsu("unmix", SAMPLE, "--window :9,:9 -o out --endmembers", LIBRARY)
    assert run.err.count("--classes class") == 1
    assert "fewer-materials" not in read_run("out")["warning_codes"]
    assert "--classes" not in hsu("unmix", SAMPLE, "-o plain --endmembers", TRUTH).err


@pytest.mark.parametrize("tiles", [False, True])
def test_bands_that_the_library_lacks_are_dropped(hsu, tiles):
    rows = [TITLES[:62], *(row[:62] for row in ROWS)]
    rows[1][40:] = [""] * 22  # Its class can spare this one.
    options = {"endmembers": write_csv("l.csv", rows), "classes": "class", "method": "fcls"}
    record = unmix_in_tiles(SAMPLE, "out", (25, 25) if tiles else None, **options)
    assert record["dropped"]["reasons"] == {"not in the given spectra": list(range(61, 81))}
    assert record["warning_codes"][0] == "left-out"
    assert "vegetation 1" in record["warnings"][0]
    assert rms(read_maps("out") - MAPS) < 0.08


def test_a_larger_r_finds_the_missing_class(hsu):
    write_csv("l.csv", [TITLES, *ROWS[:14]])
    hsu("unmix", SAMPLE, "--endmembers l.csv --classes class -r 4 -o out")
    assert rms(read_maps("out") - MAPS) < 0.05


@pytest.mark.parametrize("sharing", ["", "--shared-endmembers"])
def test_a_batch_maps_the_same_classes_in_every_scene(hsu, sharing):
    scenes = [write_envi("a.hdr", CUBE[:30]), write_envi("b.hdr", CUBE[30:])]
    hsu("unmix", *scenes, *CLASSES, f"--method mesma {sharing} -o out")
    hsu("unmix b.hdr", *CLASSES, "--method mesma -o alone")
    np.testing.assert_allclose(read_maps("out/b"), read_maps("alone"), atol=1e-5)
    assert read_csv("out/summary.csv")[0][-4:] == [f"cover {name}" for name in NAMES]


def test_compare_sets_the_class_methods_side_by_side(hsu):
    truth = "--truth", TRUTH / "abundances.tif"
    rows = hsu("compare", SAMPLE, *CLASSES, *truth, "-o out --json").json["results"]
    assert [row["method"] for row in rows] == ["bundles", "mesma", "fcls"]
    for row in rows:
        error = rms(read_maps(f"out/results/{row['method']}") - MAPS)
        assert (row["abundance_rmse"], row["sad_degrees"]) == (pytest.approx(error), None)
    assert read_run("out/results/fcls")["request"]["classes"] == "class"
    assert Path("out/maps.png").exists()


@pytest.mark.parametrize(
    ("flags", "facts"),
    [
        ("--classes class", ["--classes", "--endmembers"]),
        ("--method mesma", ["mesma", "--endmembers"]),
        ("--endmembers l.csv --classes kind", ["'kind'", "class, name"]),
        ("--endmembers one.csv --classes class", ["one class"]),
        ("--endmembers far.csv --classes class", ["0 bands"]),
        ("--endmembers black.csv --classes class", ["zero", "shade"]),
        ("--endmembers l.csv --classes class -r 3", ["4 classes", "-r", "3"]),
        ("--endmembers l.csv --classes class --method spa", ["spa", "--endmembers"]),
    ],
)
def test_mistakes_are_named(hsu, flags, facts):
    shutil.copy(LIBRARY, "l.csv")
    write_csv("one.csv", [TITLES, *ROWS[:6]])
    write_csv("far.csv", [[*TITLES[:2], *range(8000, 8800, 10)], *ROWS])
    write_csv("black.csv", [TITLES, *ROWS, ["shade", "shade", *[0] * 80]])
    message = hsu("unmix", SAMPLE, flags, "-o out", status=2).err
    assert [fact for fact in facts if fact not in message] == []
    assert not Path("out").exists()


@pytest.mark.parametrize("case", CASES)
def test_real_scenes(data, case):
    error, ratio, correlation = scored(case)
    assert error <= CASES[case][2]
    assert 1 / 1.5 < ratio < 1.5
    assert correlation >= 0.45


def test_the_record_has_the_overlap_of_the_tiles(hsu):
    record = unmix_in_tiles(SAMPLE, "out", (30, 36), endmembers=LIBRARY, classes="class")
    assert record["tiles"]["overlap"] == 1
