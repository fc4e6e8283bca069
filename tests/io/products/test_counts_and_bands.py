"""Stored counts, and bands that are known by name."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hsu_cli
from hsu_cli.base.band_names import band_key, is_non_spectral_layer
from tests.support.files import read_maps, read_run, write_geotiff
from tests.support.small_scenes import land_spectra, landscape

BANDS = {"B02": 492, "B03": 560, "B04": 665, "B08": 833, "B11": 1614, "B12": 2202}
NM = list(BANDS.values())
NAMES = list(BANDS)
CLASSES = ["crop", "loam", "lake"]
CUBE, MAPS = landscape(NM)
RUN = "unmix s.tif --endmembers t.csv --method fcls -o out --overwrite"


def write_stack(values=CUBE, names=NAMES, dtype="f4"):
    def describe(dataset):
        dataset.descriptions = names

    return write_geotiff("s.tif", values.astype(dtype), describe if names else None)


def write_table(titles=NM, corner="wavelength", order=slice(None), by_row=False):
    rows = np.c_[np.array(titles, str), land_spectra(NM)][order]
    cells = np.vstack([[corner, *CLASSES], rows])
    Path("t.csv").write_text("\n".join(map(",".join, cells.T if by_row else cells)))


def assert_true_abundances():
    assert [material["name"] for material in read_run("out")["materials"]] == CLASSES
    assert np.abs(read_maps("out") - MAPS).mean() < 0.01


@pytest.mark.parametrize(("scale", "offset"), [(1e-4, -0.1), (2.75e-5, -0.2)])
def test_counts_with_an_offset_are_warned_of_until_it_is_given(hsu, scale, offset):
    write_stack((CUBE - offset) / scale, dtype="u2")
    write_table()
    message = hsu(RUN, status=(0, 2)).err
    assert "--scale" in message
    assert "--offset" in message
    assert "Warning" not in hsu(RUN, f"--scale {scale} --offset {offset}").err
    assert_true_abundances()


def test_counts_with_no_offset_are_matched_by_a_factor(hsu):
    write_stack(CUBE.clip(0) * 1e4, dtype="u2")
    write_table()
    assert "Warning" not in hsu(RUN, "--spectra-scale 0.0001").err
    assert_true_abundances()


def test_mask_above_goes_by_the_scaled_mean(hsu):
    cube = hsu_cli.read_cube(write_stack(100 * CUBE), scale=0.01, mask_above=0.2)
    np.testing.assert_array_equal(cube.valid, CUBE.mean(axis=2) <= 0.2)


@pytest.mark.parametrize("by_row", [False, True])
@pytest.mark.parametrize(
    "titles",
    [
        NAMES,
        ["b2", "b3", "b4", "b8", "b11", "b12"],
        ["Blue", "Green", "Red", "NIR", "SWIR 1", "SWIR 2"],
    ],
)
def test_names_are_matched_whatever_their_order(hsu, titles, by_row):
    order = [4, 5, 0, 1, 2, 3]
    write_stack(CUBE[..., order], [NAMES[n] for n in order])
    write_table(titles, "class" if by_row else "band", [3, 2, 1, 0, 5, 4], by_row)
    assert "Warning" not in hsu(RUN).err
    assert_true_abundances()


def test_the_names_of_the_bands_may_be_the_last_column(hsu):
    write_stack()
    write_table(NAMES, "band", slice(None, None, -1))
    lines = Path("t.csv").read_text().split("\n")
    Path("t.csv").write_text("\n".join("{2},{0}".format(*line.partition(",")) for line in lines))
    hsu(RUN)
    assert_true_abundances()


def test_band_numbers_as_titles_are_no_material(hsu):
    write_stack(names=None)
    write_table([1, 2, 3, 4, 5, 7], "class", by_row=True)
    hsu(RUN)
    assert_true_abundances()


def test_the_sensor_gives_wavelengths_where_names_do_not(hsu):
    assert hsu("info --json", write_stack()).json["wavelengths_nm"] == NM
    assert hsu("info --json", write_stack(names=None)).json["wavelengths_nm"] is None
    assert hsu("info s.tif --json --sensor S2").json["wavelengths_nm"] == NM
    assert hsu("info s.tif --json --sensor landsat-5").json["wavelengths_nm"][3] == 832
    assert "landsat-4" in hsu("info s.tif --sensor hubble", status=2).err
    assert "--wavelengths" in hsu("info --sensor landsat-5", write_stack(), status=2).err


@given(
    number=st.integers(1, 12),
    form=st.sampled_from(["B{}", "b{:02}", "SR_B{}", "Band {}", "band_{}", "{}", "B{:02}_20m"]),
    blank=st.sampled_from(["", " ", "\t"]),
)
def test_every_spelling_of_a_band_has_one_key(number, form, blank):
    name = blank + form.format(number) + blank
    assert (band_key(name, whole=True), is_non_spectral_layer(name)) == (f"B{number}", False)


@given(st.text(max_size=12))
def test_a_key_is_its_own_key(name):
    key = band_key(name)
    assert key is None or band_key(key, whole=True) == key
