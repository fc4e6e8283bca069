"""A number reads the same in a table of spectra, in a long map and in an instrument's file."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.io.text.cells import parse_cells, parse_number_columns

CENTRES = [400, 500, 600]


def write_every_layout(cells):
    """Write one spectrum with these cells as its values, and return the files' names."""
    pairs = "".join(f"{centre}\t{cell}\n" for centre, cell in zip(CENTRES, cells, strict=True))
    places = "".join(f"0\t0\t{pair}\n" for pair in pairs.splitlines())
    texts = {
        "table.txt": f"wavelength\ta\n{pairs}",
        "map.txt": f"X\tY\twavelength\tvalue\n{places}",
        "ecostress.txt": f"Name: a\nType: b\nX Units: nm\n{pairs}",
    }
    for name, text in texts.items():
        Path(name).write_text(text, "utf-8-sig")
    return list(texts)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["0.5", "1.234", "-2e-1"], [0.5, 1.234, -0.2]),
        (["0,5", "1,234", "-2e-1"], [0.5, 1.234, -0.2]),
        (["0.5", "1,234", "2'500"], [0.5, 1234, 2500]),
        (["0,5", "1.234", "\N{MINUS SIGN}2"], [0.5, 1234, -2]),
        (["0.5", "NA", "2"], [0.5, np.nan, 2]),
    ],
)
def test_every_layout_reads_a_number_alike(hsu, cells, values):
    table, long_map, instrument = write_every_layout(cells)
    for name in (table, long_map, instrument):
        np.testing.assert_array_equal(hsu_cli.read_spectra(name).values[:, 0], values, name)


def test_every_layout_names_the_line_of_a_word(hsu):
    for name, line in zip(write_every_layout(["0.5", "oops", "2"]), (3, 3, 5), strict=True):
        with pytest.raises(hsu_cli.HsuError, match=f"line {line}: 'oops'") as caught:
            hsu_cli.read_spectra(name)
        assert caught.value.code == "not-a-number"


def test_only_an_instrument_is_trusted_not_to_group_thousands():
    assert parse_number_columns(["1,234\t0.5\t0,5"], "\t", [0], "t") == 1.234
    with pytest.raises(hsu_cli.HsuError) as caught:
        parse_number_columns(['"1,234",5'], ",", [0], "t")
    assert caught.value.code == "ambiguous-number"


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=5), st.sampled_from(".,"))
def test_the_fast_way_and_the_general_way_agree(numbers, mark):
    lines = [f"0.5\t{number!r}".replace(".", mark) for number in numbers]
    fast = parse_number_columns(lines, "\t", [1], "t")[:, 0]
    general = parse_number_columns([*lines, "1\tNA"], "\t", [1], "t")[:-1, 0]
    cells = [row[1].value for row in parse_cells("\n".join(lines), "t")]
    assert fast.tolist() == general.tolist() == cells == numbers


@pytest.mark.parametrize("mark", ".,")
def test_a_table_is_the_same_in_blocks_of_any_size(monkeypatch, mark):
    cells = ["007", "soil", "1e3", "", "NA", "-2.5", "1.234", "+3."] * 2
    lines = (";".join(cells[row % 3 :]).replace(".", mark) for row in range(12))
    text = "\n\n".join(lines)
    whole = parse_cells(text, "t")
    assert whole[9].numbers[[0, 10, 13, 14, 15]].tolist() == [7, 1000, -2.5, 1.234, 3]
    assert (whole[9][0].text, whole[9][8].text, whole[9][0].line) == ("007", "7", 19)
    monkeypatch.setattr("hsu_cli.io.text.cells._BLOCK_CELLS", 20)
    assert repr(list(map(list, parse_cells(text, "t")))) == repr(list(map(list, whole)))
