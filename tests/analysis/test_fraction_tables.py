"""Tables of known fractions as people type them: by sample, and by plot."""

import numpy as np
import pytest

import hsu_cli
from tests.support.tables import NAMES, SHIFTS, SPECTRA, write_named_rows, write_titled_rows

PERCENT = np.array(
    [[70, 30, 0], [0, 12.5, 87.5], [20, 0, 80], [1, 49, 50], [25, 25, 50], [0, 0, 100]]
)
PURE = dict(zip("abc", SPECTRA.T, strict=True))
PIXELS = PERCENT / 100 @ SPECTRA.T


@pytest.fixture(params=["samples", "plots"])
def score(request, hsu):
    """Return a function that scores exact fractions against a table with these cells."""
    by_name = request.param == "samples"
    cube = write_named_rows("s.csv", SHIFTS, PIXELS, range(6)) if by_name else PIXELS[None]
    result = hsu_cli.unmix(cube, endmembers=PURE, method="fcls")
    titles = ["name"] if by_name else ["row", "col"]

    def evaluate(cells, units=(), separator=","):
        rows = [[*([NAMES[n]] if by_name else [0, n]), *row] for n, row in enumerate(cells)]
        if units:
            rows.insert(0, [*([""] if by_name else ["-", "-"]), *units])
        table = write_titled_rows("known.csv", [*titles, *"abc"], rows, separator)
        return hsu_cli.evaluate(result, table)

    return evaluate


def spelled(spell):
    return [[spell(value) for value in row] for row in PERCENT]


@pytest.mark.parametrize(
    ("cells", "layout"),
    [
        (spelled(lambda value: value or ""), {}),
        (spelled(lambda value: value / 100 or "NA"), {}),
        (spelled(lambda value: value or "-"), {}),
        (spelled(lambda value: f"{value:g}%"), {}),
        (spelled(lambda value: f"{value:g}%" if value else ""), {"units": ["wt%"] * 3}),
        (spelled(lambda value: f"{value:g} %".replace(".", ",")), {"separator": ";"}),
        (spelled(lambda value: f"{value:g}%" if value > 25 else value), {}),
        ([[f"{a:g}%", b / 100, c / 100] for a, b, c in PERCENT], {}),
        (PERCENT, {"units": ["%", "(%)", "0-100"]}),
        (PERCENT / 100, {"units": ["g/g", "-", "fraction"]}),
        (PERCENT / 100, {"units": ["-", "-", "-"]}),
    ],
)
def test_every_spelling_gives_the_fractions_of_every_row(score, cells, layout):
    evaluation = score(cells, **layout)
    assert (evaluation.pixels, len(evaluation.materials)) == (6, 3)
    assert evaluation.abundance_rmse < 1e-4


@pytest.mark.parametrize("missing", ["", "NA", "#N/A"])
def test_a_missing_value_that_the_sum_does_not_prove_leaves_its_row_out(score, missing):
    evaluation = score([[70, missing, 0], *PERCENT[1:]])
    assert evaluation.pixels == 5
    assert evaluation.abundance_rmse < 1e-4


def test_in_layered_cover_a_full_row_proves_no_zero(score):
    assert score([[70, 30, ""], [90, 60, 10], *PERCENT[2:]]).pixels == 5


def test_small_percentages_are_not_taken_for_fractions(score):
    evaluation = score([["1%", "0.5%", "0%"]] * 6)
    assert evaluation.abundance_bias == pytest.approx((1 - 0.015) / 3, abs=1e-4)


@pytest.mark.parametrize(("row", "cause"), [([0.7, "30%", 0], "% sign"), ([70, "3o", 0], "3o")])
def test_a_cell_that_leaves_a_doubt_is_named(score, row, cause):
    with pytest.raises(hsu_cli.HsuError, match=cause):
        score([row, *spelled(lambda value: f"{value:g}%")[1:]])
