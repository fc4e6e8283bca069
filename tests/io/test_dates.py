"""Dates in names, and the choice of one among several."""

import pytest

from hsu_cli import HsuError
from hsu_cli.io.dates import choose_date, find_date

DATES = ["2023-05-22", "2023-06-01T10:30:21.024", "2023-07-11T10:05:00", "2023-07-11T10:45:00"]


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("EMIT_L2A_RFL_001_20240102T030405_2400212_003.nc", "2024-01-02"),
        ("ENMAP01-____L2A-DT0000201901_20220724T104526Z_008_V0103_20230922T131826Z", "2022-07-24"),
        ("PRS_L2D_STD_20200613102131_20200613102135_0001.he5", "2020-06-13"),
        ("AV320230915t213013_L2A_OE_RFL_ORT.nc", "2023-09-15"),
        ("NEON_D17_SJER_DP3_257000_4112000_reflectance.h5", None),
        ("HLS.S30.T11SPC.2020111T182919.v2.0.B02.tif", "2020-04-20"),
        ("MOD09GA.A2021032.h08v05.061.2021034031201.hdf", "2021-02-01"),
        ("HLS.S30.T11SPC.2021366T182919.v2.0", None),
        ("tile_2020111_4112000.tif", None),
        ("plot_20241345.tif", None),
    ],
)
def test_dates_in_the_names_of_products(name, date):
    assert find_date(name) == date


@pytest.mark.parametrize(
    ("wanted", "index"),
    [
        *[(text, 1) for text in ("2023-06-01", "20230601", " 2023/6/1", "2023.06.01", "2023-06")],
        *[(text, 1) for text in ("2023152", "2023-06-01T10:30:21.024000000Z", "20230601T103021")],
        ("2023-05-22T00:00:00", 0),
        ("2023-07-11 10:45", 3),
    ],
)
def test_a_date_is_chosen_as_people_type_it(wanted, index):
    assert choose_date(DATES, wanted, "cube.nc") == index


@pytest.mark.parametrize(
    ("wanted", "code", "listed"),
    [
        (None, "several-dates", "2023-05-22"),
        ("2023-07-11", "several-dates", "10:45"),
        ("2023-06-02", "no-such-date", "2023-06-01"),
        ("01/06/2023", "bad-date", "2023-06-01"),
    ],
)
def test_a_refusal_lists_the_dates(wanted, code, listed):
    with pytest.raises(HsuError, match=listed) as refusal:
        choose_date(DATES, wanted, "cube.nc")
    assert refusal.value.code == code


def test_a_single_date_need_not_be_chosen():
    assert choose_date(DATES[:1], None, "cube.nc") == 0
