"""Libraries and plots with the faults that real ones have: the right answer, or the cause."""

import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_csv
from tests.support.paths import SAMPLE, TRUTH

CUBE = hsu_cli.read_cube(SAMPLE, window="0:30,0:36")
LIBRARY = hsu_cli.read_spectra(SAMPLE.with_name("library.csv"))
CLASSES = np.array(LIBRARY.attributes["class"])
NM = LIBRARY.bands.wavelengths


def unmix_with(library=LIBRARY, classes="class", **changes):
    library = replace(library, **changes) if changes else library
    return hsu_cli.unmix(CUBE, endmembers=library, classes=classes, method="gradpapa-lr")


@pytest.fixture(scope="module")
def clean():
    return unmix_with()


def assert_alike(result, clean, within=1e-5):
    assert np.abs(result.abundances - clean.abundances).mean() < within


def write_rows(rows, path="table.csv"):
    Path(path).write_text("".join(",".join(map(str, row)) + "\n" for row in rows), "utf-8")
    return Path(path)


@pytest.mark.parametrize("factor", [100, 10_000])
@pytest.mark.parametrize("odd_classes", [["soil"], ["water"], ["soil", "concrete", "vegetation"]])
def test_classes_in_other_units_are_named_and_rescaled(clean, odd_classes, factor):
    result = unmix_with(values=LIBRARY.values * np.where(np.isin(CLASSES, odd_classes), factor, 1))
    assert_alike(result, clean)
    (warning,) = set(result.record["warnings"]) - set(clean.record["warnings"])
    assert all(word in warning for word in ["mix units", *odd_classes])


@pytest.mark.parametrize("factor", [100, 255, 1000, 10_000, 1 / 100, 1 / 255])
def test_a_usual_factor_is_found(clean, factor):
    result = unmix_with(values=LIBRARY.values * factor)
    assert_alike(result, clean)
    assert result.record["warnings"] == clean.record["warnings"]


@pytest.mark.parametrize("factor", [10, 0.1, 350])
def test_another_factor_is_warned_of(factor):
    assert "--spectra-scale" in unmix_with(values=LIBRARY.values * factor).record["warnings"][0]


def test_noise_in_the_water_bands_is_left_out(clean):
    absorbed = ((NM > 1350) & (NM < 1460)) | ((NM > 1790) & (NM < 1960))
    noisy = absorbed[:, None] & (CLASSES == "soil")
    values = np.where(noisy, np.random.default_rng(0).uniform(-2, 8, noisy.shape), LIBRARY.values)
    result = unmix_with(values=values)
    assert_alike(result, clean, 0.01)
    assert not np.isin(NM[absorbed].round(), result.spectra.bands.wavelengths.round()).any()
    assert len(result.spectra.bands) > 60
    blind = unmix_with(values=values, bands=replace(LIBRARY.bands, wavelengths=None))
    assert "--drop-bands" in blind.record["warnings"][0]


@pytest.mark.parametrize("code", [-9999, -999, -1, 65535])
@pytest.mark.parametrize("wavelengths", [NM, None], ids=["by wavelength", "by number"])
def test_a_code_for_no_data_is_no_value(clean, code, wavelengths):
    values = LIBRARY.values.copy()
    values[20, 7] = code
    result = unmix_with(values=values, bands=replace(LIBRARY.bands, wavelengths=wavelengths))
    assert_alike(result, clean, 0.003)
    assert "1 value of" in " ".join(result.record["notices"])


def test_scattered_gaps_cost_no_bands(clean):
    values = LIBRARY.values.copy()
    rng = np.random.default_rng(0)
    for spectrum in values.T:
        spectrum[rng.choice(80, 4, replace=False)] = np.nan
    result = unmix_with(values=values)
    assert len(result.spectra.bands) >= 78
    assert_alike(result, clean, 0.003)


def test_spellings_of_a_class_are_one(clean):
    forest = [unicodedata.normalize(form, "forêt") for form in ("NFC", "NFD")] + ["FORÊT"]

    def spelling(label, number):
        if label == "vegetation":
            return forest[number % 3]
        return label.title() if number % 2 else label

    names = [f"{spelling(label, number)} {number}" for number, label in enumerate(CLASSES)]
    classes = {"class": tuple(name.split()[0] for name in names)}
    for column in ("name", "class", "first-word"):
        result = unmix_with(classes=column, names=tuple(names), attributes=classes)
        assert result.names[0] == "forêt"
        assert_alike(result, clean)


@pytest.mark.parametrize("label", ["Total", "SUM:", ""])
@pytest.mark.parametrize("turned", [False, True])
def test_totals_are_no_spectrum(hsu, label, turned):
    rows = [["name", *NM], *([n, *v] for n, v in zip(LIBRARY.names, LIBRARY.values.T, strict=True))]
    rows.append([label, *LIBRARY.values.sum(axis=1).round(3)])
    reread = hsu_cli.read_spectra(write_rows(zip(*rows, strict=True) if turned else rows))
    assert reread.names == LIBRARY.names


def test_every_column_that_names_a_material_is_scored(hsu):
    names = ["longleaf_pine", "laterite", "water", "built area"]
    renamed = dict(zip(dict.fromkeys(CLASSES), names, strict=True))
    library = replace(LIBRARY, attributes={"c": tuple(map(renamed.get, CLASSES))})
    hsu_cli.save_result(hsu_cli.unmix(SAMPLE, endmembers=library, classes="c", method="fcls"), "o")
    _, *plots = read_csv(SAMPLE.with_name("plots.csv"))
    rows = [["plot", "x", "y", *names, "plot area"], *(["p", *row, 900] for row in plots)]
    total = ["Total", "", "", *np.array([row[3:] for row in rows[1:]], float).sum(axis=0).round(2)]
    run = hsu("evaluate o --json --truth", write_rows([*rows, total]))
    assert sorted(material["truth"] for material in run.json["materials"]) == sorted(names)
    assert run.json["abundance_rmse"] < 0.06
    assert "plot area" in run.err
    rows[0][4], rows[0][6] = rows[0][6], rows[0][4]
    hsu("evaluate o --max abundance_rmse=0.1 --truth", write_rows(rows), status=1)


def test_one_spectrum_a_class_is_warned_of():
    firsts = LIBRARY.take(np.unique(CLASSES, return_index=True)[1])
    result = hsu_cli.unmix(CUBE, endmembers=firsts, classes="class")
    assert result.record["warning_codes"] == ["few-spectra"]
    assert "uncertainty" not in result.layers


@pytest.mark.parametrize("name", ["band", "channel", "wavelength", "fwhm", "index", "x", "Total"])
def test_a_material_may_have_any_name(hsu, name):
    truth = hsu_cli.read_spectra(TRUTH)
    spectra = replace(truth, names=(name, "y", *truth.names[2:]))
    hsu_cli.save_result(hsu_cli.unmix(CUBE, endmembers=spectra, method="fcls"), "out")
    for path in ("out", "out/endmembers.csv"):
        reread = hsu_cli.read_spectra(path)
        assert reread.names == spectra.names
        np.testing.assert_allclose(reread.values, spectra.values, rtol=1e-6)
    assert hsu("evaluate out --json --truth out").json["abundance_rmse"] == 0


def test_a_library_that_nothing_fits_says_so():
    waves = 0.3 + 0.25 * np.sin(np.outer(NM, [0.020, 0.021, 0.022]))
    library = hsu_cli.Spectra(waves, ("one", "two", "three"), LIBRARY.bands)
    warnings = hsu_cli.unmix(SAMPLE, 4, library=library).record["warnings"]
    assert sum("degrees away" in warning for warning in warnings) == 4


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", ["forêt", "Gewässer 5 µm", "“dry” Å"])
def test_a_name_survives_its_encoding(hsu, name, encoding):
    Path("s.csv").write_bytes(f"band,{name},b\r\n1,0.1,0.3\r\n2,0.2,0.5\r\n".encode(encoding))
    assert hsu_cli.read_spectra("s.csv").names == (name, "b")
    Path("s.csv").write_text(f"band,\x1b[31m{name}\x1b[0m,b\n1,0.1,0.3\n2,0.2,0.5\n", "utf-8")
    assert hsu_cli.read_spectra("s.csv").names == (name, "b")
