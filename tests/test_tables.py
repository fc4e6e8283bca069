"""Spectra that are no image, maps exported as tables, wavenumbers, and calibration."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv, read_maps, read_run, write_envi, write_geotiff
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene(6, 7, 80, noise=0.0005)
ROWS, FRACTIONS = CUBE.reshape(-1, 80), MAPS.reshape(-1, 3)
SHIFTS, NAMES = np.arange(80) * 20 - 40, [f"=sample {n}" for n in range(42)]
MASS = FRACTIONS * [1, 3, 0.5] / (FRACTIONS @ [1, 3, 0.5])[:, None]
GIVEN = "--endmembers pure.csv -o"


def table(path, titles, rows, separator=","):
    with Path(path).open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([titles, *rows])
    return path


def by_name(path, titles, values, order=range(42)):
    return table(path, ["name", *titles], ([NAMES[n], *values[n]] for n in order))


def fractions(folder):
    header, *rows = read_csv(f"{folder}/abundances.csv")
    assert header[0] == "name"
    return np.array([[float(v or "nan") for v in row[1:]] for row in rows])


@pytest.fixture(autouse=True)
def files(hsu):
    table("pure.csv", ["Raman shift (cm-1)", "a", "b", "c"], np.c_[SHIFTS, SPECTRA])
    by_name("mixed.csv", SHIFTS, ROWS)


def test_a_table_gives_a_table_and_is_scored_by_name(hsu):
    hsu("unmix mixed.csv", GIVEN, "out", report=True)
    assert np.abs(fractions("out") - FRACTIONS).max() < 0.01
    assert read_csv("out/abundances.csv")[1][0] == "'=sample 0"
    assert Path("out/report.html").read_text().count('aria-label="The fit of') == 42
    assert hsu_cli.load_result("out").row_names == NAMES
    by_name("known.csv", "cab", 100 * FRACTIONS[:, [2, 0, 1]], range(40, 0, -3))
    scores = hsu("evaluate out --truth known.csv --json --max abundance_rmse=0.003").json
    assert scores["pixels"] == 14
    table("other.csv", ["name", "a", "b", "c"], [["x", 0, 0, 1], ["y", 0, 1, 0]])
    assert "names" in hsu("evaluate out --truth other.csv", status=2).err
    assert hsu("info mixed.csv --json").json["kind"] == "spectra"


@pytest.mark.parametrize("flags", ["-r 3", "--baseline -r 3", "--endmembers pure.csv"])
def test_the_order_of_the_rows_changes_nothing(hsu, flags):
    by_name("shuffled.csv", SHIFTS, ROWS, order := np.random.default_rng(0).permutation(42))
    hsu("unmix mixed.csv -o out", flags)
    hsu("unmix shuffled.csv -o other", flags)
    np.testing.assert_allclose(fractions("other"), fractions("out")[order], atol=1e-5)
    assert hsu("evaluate out --truth other --json").json["abundance_rmse"] < 1e-5


def test_a_folder_of_spectra_and_a_spectrum_with_a_gap(hsu):
    Path("many").mkdir()
    for number in range(5):
        values = np.where((number == 2) & (SHIFTS > 1000), np.nan, ROWS[9 * number])
        table(f"many/s{number}.txt", ["Wavenumber", "Intensity"], np.c_[SHIFTS, values], "\t")
    assert "1 of the 5 spectra" in hsu("unmix many -q", GIVEN, "out", report=True).err
    assert np.isnan(fractions("out")[2]).all()
    assert np.nanmax(np.abs(fractions("out") - FRACTIONS[::9])) < 0.01
    hsu("unmix many/s1.txt", GIVEN, "one", report=True)
    assert np.abs(fractions("one") - FRACTIONS[9]).max() < 0.01
    assert "neighbours" in hsu("unmix many --tv 1", GIVEN, "no", status=2).err


@pytest.mark.parametrize("layout", ["long", "wide", "untitled", "commas"])
def test_a_map_as_a_table_is_an_image(hsu, layout):
    y, x = np.indices((6, 7)).reshape(2, -1) * 2.5 + np.random.default_rng(0).normal(
        9, 0.02, (2, 42)
    )
    wide = np.c_[x, y, ROWS][::-1][1:]
    long = [(*row[:2], *pair) for row in wide for pair in zip(SHIFTS, row[2:], strict=True)]
    if layout == "long":
        table("map.txt", ["#X", "", "#Y", "", "#Wave", "", "#Intensity"], long, "\t")
    elif layout == "commas":
        rows = ([str(value).replace(".", ",") for value in row] for row in long)
        table("map.txt", ["X (µm)", "Y (µm)", "Raman shift", "Counts"], rows, ";")
    elif layout == "wide":
        table("map.txt", ["X", "Y", *SHIFTS], wide)
    else:
        table("map.txt", ["", "", *SHIFTS], wide[:, [1, 0, *range(2, 82)]], "\t")
    hsu("unmix map.txt", GIVEN, "out")
    errors = np.abs(read_maps("out") - MAPS).reshape(42, 3)
    assert errors[:-1].max() < 0.01
    assert np.isnan(errors[-1]).all()
    assert len(hsu_cli.read_spectra("map.txt").bands) == 80


def test_wavenumbers_stay_wavenumbers(hsu):
    write_envi("s.hdr", CUBE, wavelength=SHIFTS, wavelength_units="Wavenumber")
    assert "-40 to 1540 cm-1" in hsu("info s.hdr").out
    fine = np.arange(1560, -60, -5)
    values = [np.interp(fine, SHIFTS, own) for own in SPECTRA.T]
    table("pure.csv", ["Wavenumber [1/cm]", *"abc"], np.transpose([fine, *values]))
    run = hsu("unmix s.hdr --drop-wavelengths 200-300,2000-2100", GIVEN, "out", report=True)
    assert "Warning: --drop-wavelengths 2000-2100 matches no band" in run.err
    kept = SHIFTS[(SHIFTS < 200) | (SHIFTS > 300)].tolist()
    header, *rows = read_csv("out/endmembers.csv")
    assert [float(row[header.index("wavenumber_cm-1")]) for row in rows] == kept
    for path in ("out", "out/endmembers.csv"):
        assert hsu_cli.read_spectra(path).bands.axis.tolist() == kept
    assert "Wavenumber (cm-1)" in Path("out/report.html").read_text()
    assert np.abs(read_maps("out") - MAPS).max() < 0.01


def test_calibration_gives_mass_here_and_on_new_samples(hsu):
    hsu("unmix mixed.csv", GIVEN, "out")
    by_name("known.csv", "abc", MASS, range(0, 42, 3))
    assert "leave-one-out" in hsu("edit out --calibrate known.csv -o mass", report=True).err
    assert np.abs(fractions("mass") - MASS).max() < 0.02
    found = read_run("mass")["calibration"]
    assert found["factors"]["b"] / found["factors"]["a"] == pytest.approx(3, rel=0.02)
    assert found["leave_one_out_rmse"] < 0.003
    hsu("edit mass --merge a,b=ab -o merged")
    hsu("apply merged", by_name("new.csv", SHIFTS, ROWS, [10, 17]), "-o new")
    assert np.abs(fractions("new")[:, 1] - MASS[[10, 17], 2]).max() < 0.01
    hsu("edit mass --calibrate known.csv -o twice")
    np.testing.assert_allclose(fractions("twice"), fractions("mass"), atol=1e-3)
    hsu("rerun mass -o again")
    np.testing.assert_array_equal(fractions("again"), fractions("mass"))
    assert "does not hold" in hsu("edit mass --drop c -o fewer").err


def test_the_error_is_that_of_mixtures_left_out(hsu):
    known = np.random.default_rng(0).dirichlet([4, 4, 4], 42)
    rows, order = known @ SPECTRA.T, range(5)
    known = np.abs(known + np.random.default_rng(1).normal(0, 0.02, known.shape))
    known /= known.sum(axis=1, keepdims=True)
    result = hsu_cli.unmix(by_name("s.csv", SHIFTS, rows), endmembers="pure.csv", method="fcls")
    errors = []
    for out in order:
        rest = by_name("rest.csv", "abc", known, set(order) - {out})
        errors.append(hsu_cli.edit(result, calibrate=rest).abundances[out] - known[out])
    record = hsu_cli.edit(result, calibrate=by_name("all.csv", "abc", known, order)).record
    expected = np.sqrt(np.mean(np.square(errors)))
    assert record["calibration"]["leave_one_out_rmse"] == pytest.approx(expected, rel=1e-3)


def test_an_image_is_calibrated_by_a_raster_or_by_plots(hsu):
    hsu("unmix", write_envi("s.hdr", CUBE), "-r 3 -o out")
    write_geotiff("known.tif", MASS.reshape(MAPS.shape))
    table("plots.csv", ["row", "col", *"abc"], ([*divmod(n, 7), *MASS[n]] for n in range(0, 42, 2)))
    for truth in ("known.tif", "plots.csv"):
        hsu("edit out -o mass --overwrite --calibrate", truth)
        hsu("evaluate mass --truth known.tif --max abundance_rmse=0.02")


@pytest.mark.parametrize(
    ("titles", "known", "reason"),
    [
        ("abc", [[0.2, 0.3, 0.5], [0.5, 0.3, 0.2], [1, 0, 0], [0.5, 0.3, 0.2]], "too few"),
        ("abc", [[0.2, 0.8, 0], [0.5, 0.5, 0], [0.7, 0.3, 0]], "none mixes c"),
        ("ab", [[0.2, 0.8], [0.5, 0.5], [0.7, 0.3]], "no fractions of c"),
        ("abc", [[0.2, 0.2, 0.1], [0.5, 0.3, 0.2], [0.1, 0.3, 0.6]], "add up to 0.5"),
    ],
)
def test_mixtures_that_cannot_calibrate_are_refused(hsu, titles, known, reason):
    hsu("unmix mixed.csv", GIVEN, "out")
    by_name("known.csv", titles, known, range(len(known)))
    assert reason in hsu("edit out --calibrate known.csv -o mass", status=2).err
