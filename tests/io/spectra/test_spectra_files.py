"""Spectra and references as people save them."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from hsu_cli.base.errors import HsuError
from hsu_cli.io.spectra.table import parse_table
from hsu_cli.io.text.text import decode_text
from tests.support.files import open_maps, read_csv, write_envi, write_reference
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
VALUES = SPECTRA.round(5)
CENTRES = 450 + 62.5 * np.arange(24)
NAMES = ("dry soil", "grass", "tile 2")
COLUMNS = [["Wavelength (nm)", *NAMES], *np.column_stack([CENTRES, VALUES]).tolist()]
ROWS = [list(row) for row in zip(*COLUMNS, strict=True)]


def text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def parse(content):
    return parse_table(
        decode_text(content if isinstance(content, bytes) else content.encode()), Path("t")
    )


@pytest.mark.parametrize("rows", [COLUMNS, ROWS])
@pytest.mark.parametrize(
    "save",
    [
        text,
        lambda rows: text(rows, "\t").encode("utf-16"),
        lambda rows: text(rows, "\t").replace(".", ","),
        lambda rows: text(rows, ";").replace(".", ",").replace("\n", ";\r\n").encode("utf-8-sig"),
        lambda rows: "sep=;\n" + text(rows, ";"),
        lambda rows: "Field spectra, June 2021\n\n" + text(rows, ", ").replace("\n", "\n\n"),
        lambda rows: "Site 4" + "," * (len(rows[0]) - 1) + "\n" + text(rows) + "Exported 2021,,\n",
        lambda rows: (
            "# by me\n" + text([f'"{cell}"'.replace(".", ",") for cell in row] for row in rows)
        ),
        lambda rows: text(["", *row] for row in rows),
        lambda rows: text([*row, "checked"] for row in rows),
        lambda rows: text(rows).replace(" (nm)", "\N{NO-BREAK SPACE}of the band"),
    ],
)
def test_tables(rows, save):
    spectra = parse(save(rows))
    np.testing.assert_array_equal(spectra.values, VALUES)
    np.testing.assert_array_equal(spectra.bands.wavelengths, CENTRES)
    assert spectra.names == NAMES


@pytest.mark.parametrize(
    ("rows", "has_wavelengths"),
    [
        (VALUES, False),
        (VALUES.T, False),
        ([NAMES, *VALUES], False),
        ([row[1:] for row in COLUMNS[:1]] + [[i, *row] for i, row in enumerate(VALUES, 1)], False),
        ([["", 0, 1, 2], *([i, *row] for i, row in enumerate(VALUES))], False),
        (ROWS[1:], False),
        ([["name", *(f"B{n}" for n in range(1, 25))], *ROWS[1:]], False),
        (COLUMNS[1:], True),
        ([COLUMNS[0], ["nm", "", "", ""], *COLUMNS[1:]], True),
        ([["Länge", *NAMES], *COLUMNS[1:]], True),
        (np.column_stack([CENTRES / 1000, VALUES]), True),
        ([["Class", *(f"{centre} nm" for centre in CENTRES)], *ROWS[1:]], True),
        ([[kind, *row] for kind, row in zip(["kind", "x1y", "x1y", "z"], ROWS, strict=True)], True),
    ],
)
def test_tables_with_other_headers_or_none(rows, has_wavelengths):
    spectra = parse(text(rows))
    np.testing.assert_array_equal(spectra.values, VALUES)
    assert (spectra.bands.wavelengths is not None) == has_wavelengths


@pytest.mark.parametrize("corner", ["Class", "ID", ""])
def test_a_row_of_wavelengths_is_no_spectrum_even_beside_values_as_large(corner):
    spectra = parse(f"{corner},400,450,550,800,1600\nsoil,900,1000,1500,2200,3100\n")
    assert spectra.names == ("soil",)
    assert spectra.bands.wavelengths[-1] == 1600


@pytest.mark.parametrize(
    ("content", "code", "fact"),
    [
        ("band,a,b\n1,0.1,0.2\n2,oops,0.3\n3,0.2,0.3\n", "not-a-number", "line 3: 'oops'"),
        ("band,a,b\n1,0.1,0.2\n2,0.1,0.2\n3,0.2\n", "wrong-width", "line 4: expected 3"),
        ("band,a\n1,0,1\n2,0.1\n3,0.2\n", "wrong-width", "line 2"),
        ("band;a\n1;1,234\n2;2,345\n", "ambiguous-number", "line 2: '1,234'"),
        ("band,a\n1,0.1\n1,0.2\n", "bad-input", "own number"),
        ("band,wavelength_nm\n1,400\n2,500\n", "bad-input", "no spectra"),
        ("name,class,#REF!,410,420,430\na,x,1,1,1,1\n", "bad-input", "line 1: '#REF!'"),
        ("just words\n", "bad-input", "no rows of numbers"),
    ],
)
def test_bad_tables_name_the_cause(content, code, fact):
    with pytest.raises(HsuError, match=fact) as caught:
        parse(content)
    assert caught.value.code == code


PIECES = [*',;\t \n\n"#', "band", "nm", "a", "nan", "0", "1", "2,5", "1.000", "1e999"]


@settings(max_examples=1500)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map("".join))
def test_any_bytes_give_spectra_or_a_clear_error(content):
    with suppress(HsuError):
        spectra = parse(content)
        assert spectra.values.shape == (len(spectra.bands), len(spectra.names))


def test_every_kind_of_reference_scores_zero_against_itself(hsu):
    write_envi("s.hdr", CUBE, wavelength=CENTRES)
    hsu("simulate --from", write_reference("truth", VALUES, MAPS), "--snr inf -o sim")
    plot = "ENVI ASCII Plot File [today]\nColumn 1: Wavelength\n"
    plot += "".join(f"Column {n}: {name}~~{n}\n" for n, name in enumerate(NAMES, 2))
    Path("plot.txt").write_text(plot + text(np.column_stack([CENTRES / 1000, VALUES]), "   "))
    library = {"file_type": "ENVI Spectral Library", "spectra_names": list(NAMES)}
    write_envi(
        "lib.hdr",
        VALUES.T[..., None] * 100,
        data="lib.sli",
        prefix=bytes(64),
        reflectance_scale_factor=100,
        **library,
    )
    cells = np.array(NAMES, object)
    scipy.io.savemat(
        "end3.mat", {"M": VALUES, "A": MAPS.reshape(-1, 3, order="F").T, "cood": cells}
    )
    for name in ("plot.txt", "lib.sli", "lib.hdr", "end3.mat"):
        figures = hsu("evaluate sim/truth --json --truth", name).json
        assert figures["sad_degrees"] < 1e-5
        assert "3 spectra x 24 bands" in hsu("info", name).out
        assert tuple(material["truth"] for material in figures["materials"]) == NAMES
    assert figures["abundance_rmse"] < 1e-7


def test_spectra_are_aligned_by_wavelength_or_band_number(hsu):
    write_envi("s.hdr", CUBE, wavelength=CENTRES)
    hsu("unmix s.hdr -r 3 --drop-bands 1-3,9 --window 1:,2: -o out")
    fine = np.linspace(400, 2000, 500)
    Path("fine.csv").write_text(
        text(
            [COLUMNS[0], *np.column_stack([fine, *(np.interp(fine, CENTRES, v) for v in VALUES.T)])]
        )
    )
    Path("falling.csv").write_text(text([COLUMNS[0], *COLUMNS[:0:-1]]))
    Path("kept.csv").write_text(text(np.delete(VALUES, [0, 1, 2, 8], 0)))
    write_reference("truth", VALUES, MAPS)
    for name in ("fine.csv", "falling.csv", "kept.csv", "truth"):
        figures = hsu("evaluate out --json --truth", name).json
        assert (figures["bands"], figures["sad_degrees"] < 0.3) == (20, True)
    assert figures["abundance_rmse"] < 0.01
    assert "spectra: 1-3,9" in hsu("unmix s.hdr --init out -o again").err


@pytest.mark.parametrize("file_format", ["envi", "tiff"])
def test_names_stay_harmless_text(hsu, file_format):
    names = ["=SUM(A1)", "clay, {wet}\nbands = 9", "Grünland & <b>土</b>"]
    write_reference("start", VALUES, names=names)
    hsu("unmix", write_envi("s.hdr", CUBE), f"--init start --format {file_format} -o out")
    assert read_csv("out/endmembers.csv")[0][1:] == ["'=SUM(A1)", "clay, {wet} bands = 9", names[2]]
    with open_maps("out") as maps:
        assert (maps.count, maps.descriptions[2]) == (3, names[2])
    figures = hsu("evaluate out --truth start --json -o report.csv").json
    assert figures["materials"][0]["match"] == "=SUM(A1)"
    assert read_csv("report.csv")[1][:2] == ["'=SUM(A1)"] * 2
