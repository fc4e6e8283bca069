"""`hsu edit --calibrate`: from fractions of signal to fractions as prepared."""

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_run, write_envi, write_geotiff
from tests.support.tables import (
    CUBE,
    FRACTIONS,
    MAPS,
    ROWS,
    SHIFTS,
    SPECTRA,
    WITH_PURE_SPECTRA,
    read_fractions,
    write_named_rows,
    write_pure_and_mixed,
    write_titled_rows,
)

MASS = FRACTIONS * [1, 3, 0.5] / (FRACTIONS @ [1, 3, 0.5])[:, None]


@pytest.fixture(autouse=True)
def files(hsu):
    write_pure_and_mixed()


def test_calibration_gives_mass_here_and_on_new_samples(hsu):
    hsu("unmix mixed.csv", WITH_PURE_SPECTRA, "out")
    write_named_rows("known.csv", "abc", MASS, range(0, 42, 3))
    assert "leave-one-out" in hsu("edit out --calibrate known.csv -o mass", report=True).err
    assert np.abs(read_fractions("mass") - MASS).max() < 0.02
    calibration = read_run("mass")["calibration"]
    assert calibration["factors"]["b"] / calibration["factors"]["a"] == pytest.approx(3, rel=0.02)
    assert calibration["leave_one_out_rmse"] < 0.003
    hsu("edit mass --merge a,b=ab -o merged")
    hsu("apply merged", write_named_rows("new.csv", SHIFTS, ROWS, [10, 17]), "-o new")
    assert np.abs(read_fractions("new")[:, 1] - MASS[[10, 17], 2]).max() < 0.01
    hsu("edit mass --calibrate known.csv -o twice")
    np.testing.assert_allclose(read_fractions("twice"), read_fractions("mass"), atol=1e-3)
    hsu("rerun mass -o again")
    np.testing.assert_array_equal(read_fractions("again"), read_fractions("mass"))
    assert "does not hold" in hsu("edit mass --drop c -o fewer").err


def test_the_error_is_that_of_mixtures_left_out(hsu):
    known = np.random.default_rng(0).dirichlet([4, 4, 4], 42)
    rows = known @ SPECTRA.T
    order = range(5)
    known = np.abs(known + np.random.default_rng(1).normal(0, 0.02, known.shape))
    known /= known.sum(axis=1, keepdims=True)
    result = hsu_cli.unmix(
        write_named_rows("s.csv", SHIFTS, rows), endmembers="pure.csv", method="fcls"
    )
    errors = []
    for held_out in order:
        others = write_named_rows("others.csv", "abc", known, set(order) - {held_out})
        errors.append(hsu_cli.edit(result, calibrate=others).abundances[held_out] - known[held_out])
    record = hsu_cli.edit(result, calibrate=write_named_rows("all.csv", "abc", known, order)).record
    expected = np.sqrt(np.mean(np.square(errors)))
    assert record["calibration"]["leave_one_out_rmse"] == pytest.approx(expected, rel=1e-3)


def test_an_image_is_calibrated_by_a_raster_or_by_plots(hsu):
    hsu("unmix", write_envi("s.hdr", CUBE), "-r 3 -o out")
    write_geotiff("known.tif", MASS.reshape(MAPS.shape))
    write_titled_rows(
        "plots.csv", ["row", "col", *"abc"], ([*divmod(n, 7), *MASS[n]] for n in range(0, 42, 2))
    )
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
    hsu("unmix mixed.csv", WITH_PURE_SPECTRA, "out")
    write_named_rows("known.csv", titles, known, range(len(known)))
    assert reason in hsu("edit out --calibrate known.csv -o mass", status=2).err


def test_many_mixtures_are_left_out_in_folds_and_the_record_says_so(hsu):
    known = np.random.default_rng(0).dirichlet([4, 4, 4], (7, 9))
    result = hsu_cli.unmix(known @ SPECTRA.T, endmembers=SPECTRA, method="fcls")
    record = hsu_cli.edit(result, calibrate=known).record
    calibration = record["calibration"]
    assert (calibration["mixtures"], calibration["folds"]) == (63, 60)
    assert calibration["leave_one_out_rmse"] is None
    assert calibration["cross_validated_rmse"] < 1e-4
    assert any("60-fold" in text for text in record["notices"] + record["warnings"])
