"""Tables and folders of spectra, unmixed row by row."""

from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv, read_maps, write_envi
from tests.support.tables import (
    CUBE,
    FRACTIONS,
    MAPS,
    NAMES,
    ROWS,
    SHIFTS,
    SPECTRA,
    WITH_PURE_SPECTRA,
    read_fractions,
    write_named_rows,
    write_pure_and_mixed,
    write_titled_rows,
)


@pytest.fixture(autouse=True)
def files(hsu):
    write_pure_and_mixed()


def test_a_table_gives_a_table_and_is_scored_by_name(hsu):
    hsu("unmix mixed.csv", WITH_PURE_SPECTRA, "out", report=True)
    assert np.abs(read_fractions("out") - FRACTIONS).max() < 0.01
    assert read_csv("out/abundances.csv")[1][0] == "'=sample 0"
    assert Path("out/report.html").read_text().count('aria-label="The fit of') == 42
    assert hsu_cli.load_result("out").row_names == NAMES
    write_named_rows("known.csv", "cab", 100 * FRACTIONS[:, [2, 0, 1]], range(40, 0, -3))
    scores = hsu("evaluate out --truth known.csv --json --max abundance_rmse=0.003").json
    assert scores["pixels"] == 14
    write_titled_rows("other.csv", ["name", "a", "b", "c"], [["x", 0, 0, 1], ["y", 0, 1, 0]])
    assert "names" in hsu("evaluate out --truth other.csv", status=2).err
    assert hsu("info mixed.csv --json").json["kind"] == "spectra"


@pytest.mark.parametrize("flags", ["-r 3", "--baseline -r 3", "--endmembers pure.csv"])
def test_the_order_of_the_rows_changes_nothing(hsu, flags):
    write_named_rows(
        "shuffled.csv", SHIFTS, ROWS, order := np.random.default_rng(0).permutation(42)
    )
    hsu("unmix mixed.csv -o out", flags)
    hsu("unmix shuffled.csv -o other", flags)
    np.testing.assert_allclose(read_fractions("other"), read_fractions("out")[order], atol=1e-5)
    assert hsu("evaluate out --truth other --json").json["abundance_rmse"] < 1e-5


def test_a_folder_of_spectra_and_a_spectrum_with_a_gap(hsu):
    Path("many").mkdir()
    for number in range(5):
        values = np.where((number == 2) & (SHIFTS > 1000), np.nan, ROWS[9 * number])
        write_titled_rows(
            f"many/s{number}.txt", ["Wavenumber", "Intensity"], np.c_[SHIFTS, values], "\t"
        )
    assert "1 of the 5 spectra" in hsu("unmix many -q", WITH_PURE_SPECTRA, "out", report=True).err
    assert np.isnan(read_fractions("out")[2]).all()
    assert np.nanmax(np.abs(read_fractions("out") - FRACTIONS[::9])) < 0.01
    hsu("unmix many/s1.txt", WITH_PURE_SPECTRA, "one", report=True)
    assert np.abs(read_fractions("one") - FRACTIONS[9]).max() < 0.01
    assert "neighbours" in hsu("unmix many --tv 1", WITH_PURE_SPECTRA, "no", status=2).err


@pytest.mark.parametrize("layout", ["long", "wide", "untitled", "commas"])
def test_a_map_as_a_table_is_an_image(hsu, layout):
    y, x = np.indices((6, 7)).reshape(2, -1) * 2.5 + np.random.default_rng(0).normal(
        9, 0.02, (2, 42)
    )
    wide = np.c_[x, y, ROWS][::-1][1:]
    long = [(*row[:2], *pair) for row in wide for pair in zip(SHIFTS, row[2:], strict=True)]
    if layout == "long":
        write_titled_rows("map.txt", ["#X", "", "#Y", "", "#Wave", "", "#Intensity"], long, "\t")
    elif layout == "commas":
        rows = ([str(value).replace(".", ",") for value in row] for row in long)
        write_titled_rows("map.txt", ["X (µm)", "Y (µm)", "Raman shift", "Counts"], rows, ";")
    elif layout == "wide":
        write_titled_rows("map.txt", ["X", "Y", *SHIFTS], wide)
    else:
        write_titled_rows("map.txt", ["", "", *SHIFTS], wide[:, [1, 0, *range(2, 82)]], "\t")
    hsu("unmix map.txt", WITH_PURE_SPECTRA, "out")
    errors = np.abs(read_maps("out") - MAPS).reshape(42, 3)
    assert errors[:-1].max() < 0.01
    assert np.isnan(errors[-1]).all()
    assert len(hsu_cli.read_spectra("map.txt").bands) == 80


def test_wavenumbers_stay_wavenumbers(hsu):
    write_envi("s.hdr", CUBE, wavelength=SHIFTS, wavelength_units="Wavenumber")
    assert "-40 to 1540 cm-1" in hsu("info s.hdr").out
    fine = np.arange(1560, -60, -5)
    values = [np.interp(fine, SHIFTS, spectrum) for spectrum in SPECTRA.T]
    write_titled_rows("pure.csv", ["Wavenumber [1/cm]", *"abc"], np.transpose([fine, *values]))
    run = hsu(
        "unmix s.hdr --drop-wavelengths 200-300,2000-2100", WITH_PURE_SPECTRA, "out", report=True
    )
    assert "Warning: --drop-wavelengths 2000-2100 matches no band" in run.err
    kept = SHIFTS[(SHIFTS < 200) | (SHIFTS > 300)].tolist()
    header, *rows = read_csv("out/endmembers.csv")
    assert [float(row[header.index("wavenumber_cm-1")]) for row in rows] == kept
    for path in ("out", "out/endmembers.csv"):
        assert hsu_cli.read_spectra(path).bands.axis.tolist() == kept
    assert "Wavenumber (cm-1)" in Path("out/report.html").read_text()
    assert np.abs(read_maps("out") - MAPS).max() < 0.01
