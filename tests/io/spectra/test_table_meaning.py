"""What the rows and columns of a table mean: samples, totals, units, places and dates."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.io.text.cells import parse_records
from hsu_cli.io.text.text import decode_text
from tests.support.files import read_csv, write_envi
from tests.support.tables import write_titled_rows

NM = 420.0 + 35 * np.arange(24)
SHIFTS = np.linspace(1800, 604.5, 24).round(1)
PURE = np.random.default_rng(0).uniform(0.1, 0.9, (24, 3)).round(4)
FRACTIONS = np.random.default_rng(1).dirichlet(np.ones(3), 12)
MIXED = (FRACTIONS @ PURE.T).round(6)
NAMES = [f"{row}{col}" for row in "CDE" for col in range(1, 5)]
UNMIX = "--endmembers pure.csv --method fcls -o out"


@pytest.fixture(autouse=True)
def pure_spectra(hsu):
    write_pure("wavelength_nm", NM)


def write_pure(title, axis):
    write_titled_rows("pure.csv", [title, "a", "b", "c"], np.c_[axis, PURE])


def write(rows, turned=False, separator=","):
    titles, *body = zip(*rows, strict=True) if turned else rows
    return write_titled_rows("table.csv", titles, body, separator)


def beside(titles, sides, axis=NM):
    """Return the mixtures in rows, after some other columns."""
    return [[*titles, *axis], *([*side, *row] for side, row in zip(sides, MIXED, strict=False))]


def abundance_columns(folder="out"):
    titles, *rows = read_csv(f"{folder}/abundances.csv")
    columns = dict(zip(titles, map(list, zip(*rows, strict=True)), strict=True))
    fractions = np.array([columns[name] for name in "abc"], float).T
    np.testing.assert_allclose(fractions, FRACTIONS[: len(rows)], atol=1e-3)
    return columns


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("names", ["Oise Aisne Somme Marne", "x1y oak sum Total"])
def test_a_sample_called_like_a_total_is_kept(names, turned):
    table = write(beside(["name"], [[name] for name in names.split()]), turned)
    assert hsu_cli.read_spectra(table).names == tuple(names.split())


def test_subtotals_and_their_total_are_dropped_by_their_values():
    text = "plot,a,b\np,1,2\nq,3,5\nSubtotal,4,7\nr,2,2\nSomme,6,1\nSubtotal,8,3\nTotal,12,10\n"
    assert [cell.text for cell in parse_records(text, "t")["plot"]] == ["p", "q", "r", "Somme"]


def test_a_repeat_beside_blanks_is_no_total():
    values = np.c_[NM, 0 * NM + 1e-5, 0 * NM + 2e-5, PURE[:, 0], PURE[:, 0]]
    table = write([["nm", "blank", "water", "dye", "again"], *values])
    assert len(hsu_cli.read_spectra(table).names) == 4


@pytest.mark.parametrize(
    ("title", "names"), [("well", NAMES), ("", NAMES), ("sample", ["blank", "dye"] * 6)]
)
def test_a_well_plate_stays_named_rows(hsu, title, names):
    sides = [[name, n % 4 * 9 - 9, n // 4 * 9] for n, name in enumerate(names)]
    hsu("unmix", write(beside([title, "x", "y"], sides)), UNMIX)
    columns = abundance_columns()
    assert (columns["name"], columns["x"]) == (names, ["-9", "0", "9", "18"] * 3)


@pytest.mark.parametrize(
    "places",
    [
        [(n // 4, n % 4) for n in range(12) if n != 5],
        [(row, col) for row in (0, 1) for col in (0, 1, 7, 8, 14, 15)],
        [(row, col) for row in (0, 1, 3) for col in (0, 2, 3, 5)],
        [(n, n) for n in range(12)],
    ],
    ids=["a hole", "three patches", "missing lines", "a fibre"],
)
@pytest.mark.parametrize("label", ["{}", "Spectrum {}", "2021-07-15T10:00:{:02}Z"])
def test_an_incomplete_map_is_an_image_with_gaps(places, label):
    sides = [[label.format(n), 0.5 * col - 3, 0.25 * row] for n, (row, col) in enumerate(places)]
    cube = hsu_cli.read_cube(write(beside(["id", "X", "Y"], sides)))
    assert cube.valid.sum() == len(places)
    np.testing.assert_allclose([cube.data[place] for place in places], MIXED[: len(places)], 1e-6)


@pytest.mark.parametrize("unit", ["rel. 1/cm", "(rel. 1/cm)", "nm", "eV"])
@pytest.mark.parametrize("is_map", [False, True])
def test_witec_gives_its_axis_in_a_column_over_a_unit(unit, is_map):
    names = [f"Scan 1({n % 4}/{n // 4})" if is_map else f"Spec.Data {n}" for n in range(12)]
    rows = [["X-Axis", *names], [unit, *["CCD cts"] * 12], *np.c_[SHIFTS, 900 * MIXED.T]]
    cube = hsu_cli.read_cube(write(rows, separator=";"))
    assert cube.info.shape == ((3, 4) if is_map else (12, 1))
    np.testing.assert_allclose(cube.data.reshape(12, -1), 900 * MIXED, 1e-6)
    np.testing.assert_allclose(cube.info.bands.axis, SHIFTS)
    assert cube.info.bands.centre_unit == ("cm-1" if "cm" in unit else unit)


@pytest.mark.parametrize(
    "units", ["cm-1,-,-,-", "1/cm,1,1,1", "[cm-1],[a.u.],[%],[W/m2/sr]", "cm^-1,,,"]
)
@pytest.mark.parametrize("remarks", [[], [["remark", "dry", "dry", "wet"]]])
def test_a_row_of_units_is_neither_data_nor_names(units, remarks):
    rows = [["position", "a", "b", "c"], units.split(","), *remarks, *np.c_[SHIFTS, PURE]]
    spectra = hsu_cli.read_spectra(write(rows))
    assert (spectra.names, spectra.bands.unit) == (("a", "b", "c"), "cm-1")
    np.testing.assert_array_equal(spectra.values, PURE)


@pytest.mark.parametrize("sides", [["name"], ["name", "class"]])
def test_a_row_of_units_below_the_centres_gives_their_unit(sides):
    titles, *rows = beside(sides, [[f"oak {n}", "tree"][: len(sides)] for n in range(3)], SHIFTS)
    spectra = hsu_cli.read_spectra(write([titles, [""] * len(sides) + ["cm-1"] * 24, *rows]))
    assert (len(spectra.names), spectra.bands.unit) == (3, "cm-1")


def test_a_table_of_records_may_have_a_row_of_units():
    columns = parse_records("plot,x,y,soil\n,m,m,%\np,1,2,30\nq,3,4,60\n", "t")
    assert [cell.value for cell in columns["soil"]] == [30, 60]


@pytest.mark.parametrize("missing", ["NA", "<NA>", "#N/A"])
def test_na_is_a_missing_value_or_class(missing):
    rows = beside(["name", "class"], [["p", "Na"], ["q", missing], ["r", "K"], ["s", "K"]])
    rows[1][5] = missing
    rows[4][2:] = [missing] * 24
    spectra = hsu_cli.read_spectra(write(rows))
    assert spectra.attributes["class"] == ("Na", "", "K")
    assert np.argwhere(np.isnan(spectra.values)).tolist() == [[3, 0]]
    assert "line 5" in spectra.notes[-1].text


def test_other_columns_follow_the_fractions_through_every_command(hsu):
    dates = [f"2021-{month:02}-15" for month in range(1, 13)]
    sides = [["site", date, "=1+1", 0.5, 400 + n] for n, date in enumerate(dates)]
    hsu("unmix", write(beside(["id", "date", "note", "A", "CO2"], sides)), UNMIX)
    hsu("rerun out -o again")
    hsu("apply out table.csv --window 0:5,: -o applied")
    hsu_cli.save_result(hsu_cli.load_result("out"), "saved")
    for folder in ("out", "again", "applied", "saved"):
        columns = abundance_columns(folder)
        assert list(columns) == ["name", "a", "b", "c", "date", "note", "A (input)", "CO2"]
        assert columns["date"] == dates[: len(columns["name"])]
        assert columns["note"][0] == "'=1+1"
    hsu("edit out --merge a,b=ab -o edited")
    assert [row[3] for row in read_csv("edited/abundances.csv")] == ["date", *dates]
    assert hsu("evaluate out --truth again --json").json["abundance_rmse"] == 0


@pytest.mark.parametrize("titles", [["time (s)"], ["time", "temperature"]])
def test_a_series_may_have_more_spectra_than_bands(titles):
    sides = [[10 * n, 20 + n % 3][: len(titles)] for n in range(12)]
    rows = [row[: len(titles) + 5] for row in beside(titles, sides)]
    spectra = hsu_cli.read_spectra(write(rows))
    np.testing.assert_array_equal(spectra.values, MIXED[:, :5].T)
    np.testing.assert_array_equal(spectra.bands.wavelengths, NM[:5])
    assert spectra.attributes[titles[0]][1] == "10"


@pytest.mark.parametrize("bare", ["table", "library", "image"])
def test_bare_shifts_take_the_unit_of_their_counterpart(hsu, bare):
    write_pure("wl" if bare == "library" else "wavenumber", SHIFTS)
    corner = "Raman shift" if bare == "library" else "name"
    cube = write(beside([corner], [[f"mix {name}"] for name in NAMES], SHIFTS))
    if bare == "image":
        cube = write_envi("s.hdr", MIXED.reshape(3, 4, -1), wavelength=SHIFTS)
    hsu("unmix", cube, UNMIX)
    hsu("apply out", cube, "-o applied")
    for result in map(hsu_cli.load_result, ("out", "applied")):
        np.testing.assert_allclose(result.abundances.reshape(12, 3), FRACTIONS, atol=1e-3)
    assert hsu_cli.read_spectra("out").bands.unit == "cm-1"
    hsu("unmix", cube, "-r 3 --method spa -o blind")
    assert hsu("evaluate blind --truth pure.csv --json").json["bands"] == 24


@pytest.mark.parametrize(
    ("corner", "title", "axis", "code"),
    [
        ("name", "wavenumber", np.linspace(400, 4000, 24), "axis-unit"),
        ("nm", "wavenumber", NM, "bad-input"),
        ("nm", "Energy (eV)", NM, "axis-unit"),
    ],
)
def test_a_unit_is_taken_neither_on_a_loose_overlap_nor_over_a_stated_one(
    corner, title, axis, code
):
    write_pure(title, axis)
    table = write(beside([corner], [[f"mix {name}"] for name in NAMES]))
    with pytest.raises(hsu_cli.HsuError) as caught:
        hsu_cli.unmix(table, endmembers="pure.csv", method="fcls")
    assert caught.value.code == code


@pytest.mark.parametrize(
    ("title", "written"),
    [("Binding energy (eV)", "energy_eV"), ("m/z", "mass_m/z"), ("2theta", "angle_deg")],
)
@pytest.mark.parametrize("turned", [False, True])
def test_an_axis_in_another_unit_reaches_the_endmembers(hsu, title, written, turned):
    axis = (29.5 - 0.1 * np.arange(24)).round(1)
    write_titled_rows("pure.csv", [title, "a", "b", "c"], np.c_[axis, PURE][::-1])
    table = write(beside([title], [[f"mix {name}"] for name in NAMES], axis), turned)
    hsu("unmix", table, UNMIX, "--drop-wavelengths 29.45-30")
    hsu("apply out", table, "-o applied")
    abundance_columns("applied")
    assert read_csv("applied/endmembers.csv")[0] == ["band", written, "a", "b", "c"]
    Path("copy.csv").write_text(Path("out/endmembers.csv").read_text())
    for path in ("out", "copy.csv"):
        bands = hsu_cli.read_spectra(path).bands
        assert (bands.wavelengths, bands.axis.tolist()) == (None, axis[1:].tolist())


@pytest.mark.parametrize(
    ("title", "quantity", "unit"),
    [
        ("Energy (eV)", "energy", "eV"),
        ("Time (min)", "time", "min"),
        ("Wavenumber (cm-1)", "wavenumber", "cm-1"),
    ],
)
def test_info_and_xarray_show_an_axis_in_another_unit(hsu, title, quantity, unit):
    axis = 280 + 0.5 * np.arange(24)
    write_titled_rows("pure.csv", [title, "a", "b", "c"], np.c_[axis, PURE])
    for flags in ("", "--drop-bands 5"):  # As spectra, and as a cube.
        assert f"280 to 291.5 {unit}" in hsu("info pure.csv", flags).out
    facts = hsu_cli.info("pure.csv")
    assert (facts["axis_values"] or facts["wavenumbers_per_cm"]) == axis.tolist()
    dataset = hsu_cli.unmix("pure.csv", endmembers="pure.csv", method="fcls").to_xarray()
    np.testing.assert_allclose(dataset.endmembers[quantity], axis)
    assert dataset[quantity].units == unit
    again = hsu_cli.unmix("pure.csv", endmembers=dataset.endmembers, method="fcls")
    np.testing.assert_allclose(again.abundances, np.eye(3), atol=1e-4)


@pytest.mark.parametrize("name", ["microcline", "Microcystis", "nanometal", "20 ppm", "gypsum"])
def test_a_material_is_no_unit(name):
    for rows in ([["nm", name, "b", "c"], *np.c_[NM, PURE]], [[name, "b", "c"], *PURE]):
        assert hsu_cli.read_spectra(write(rows)).names == (name, "b", "c")


@settings(max_examples=200)
@given(st.text("\N{MINUS SIGN}\N{EN DASH}°±µé土λ#%,;\n01.ab", max_size=30))
def test_valid_utf_8_is_read_as_such(text):
    assert decode_text(text.encode()) == text


def test_the_base_peak_of_a_mass_spectrum_is_no_code_for_no_data():
    table = write([["m/z", "p", "q"], [41, 20, 999], [43, 999, 5], [57, 80, 30], [58, 3, 0]])
    assert hsu_cli.read_cube(table).data[0, 0].tolist() == [20, 999, 80, 3]


@pytest.mark.parametrize("position", [2, 9])
@pytest.mark.parametrize("damage", ["NaN", "n/a", "", "about {:g}"])
def test_a_damaged_centre_is_refused(position, damage):
    rows = beside(["name", "class"], [["oak", "tree"], ["ash", "tree"], ["clay", "soil"]])
    rows[0][position] = damage.format(rows[0][position])
    with pytest.raises(hsu_cli.HsuError, match=f"band {position - 1}|line 1"):
        hsu_cli.read_spectra(write(rows))
