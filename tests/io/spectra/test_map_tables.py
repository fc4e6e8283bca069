"""Raman maps and long tables, as instruments export them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io

import hsu_cli
from tests.support.files import write_envi
from tests.support.small_cube import NM, SPECTRA

SHIFTS = np.linspace(1800, 120, 64).round(2)
MAP = np.random.default_rng(0).uniform(100, 900, (3, 4, 64)).round(1)


def write_long_map(titles, separator, order=(0, 1, 2, 3)):
    rows = [(c / 2, r / 2, SHIFTS[b], MAP[r, c, b], 7) for r, c, b in np.ndindex(MAP.shape)]
    lines = [separator.join(str(row[n]) for n in order) for row in rows]
    Path("map.txt").write_text(titles + "\n".join(lines))
    return "map.txt"


def write_witec():
    axes = np.array([[np.zeros(0), ""], [SHIFTS[None], "rel. 1/cm"]], object)
    fields = {"data": MAP.reshape(12, -1), "imagesize": [4, 3], "axisscale": axes}
    scipy.io.savemat("map.mat", {"scan": fields})
    return "map.mat"


@pytest.mark.parametrize(
    "write",
    [
        write_witec,
        lambda: write_long_map("", "\t"),
        lambda: write_long_map("#X\t\t#Y\t\t#Wave\t\t#Intensity\n", "\t"),
        lambda: write_long_map("#X\t\t#Y\t\t#Wave\t\t#Intensity\n", "\t\t"),
        lambda: write_long_map(
            "Counts;Raman shift;Y;X;Run\nau;cm-1;um;um;\n", ";", (3, 2, 1, 0, 4)
        ),
    ],
)
def test_a_raman_map_keeps_its_axis_and_places_apart(hsu, write):
    cube = hsu_cli.read_cube(write())
    np.testing.assert_allclose(cube.data, MAP, rtol=1e-6)
    np.testing.assert_allclose(cube.info.bands.axis, SHIFTS)


def test_a_cube_of_one_pixel_is_a_spectrum(hsu):
    Path("pure").mkdir()
    for name, spectrum in zip("abc", SPECTRA.T, strict=True):
        write_envi(f"pure/{name}.hdr", spectrum[None, None], wavelength=NM)
    assert hsu_cli.read_spectra("pure/b.hdr").names == ("b",)
    spectra = hsu_cli.read_spectra("pure")
    assert spectra.names == ("a", "b", "c")
    np.testing.assert_array_equal(spectra.values, SPECTRA)


@pytest.mark.parametrize("corner", [["", ""], [], [0, 0], ["NaN", "NaN"], ["Y", "X"], "turned"])
def test_a_wide_map_gains_neither_its_places_nor_its_axis(hsu, corner):
    rows = [[*(["Y", "X"] if corner == "turned" else corner), *(SHIFTS + 200)]]
    rows += [[r / 2, c / 2, *MAP[r, c]] for r, c in np.ndindex(3, 4)]
    rows = zip(*rows, strict=True) if corner == "turned" else [["#AxisUnit[1]=1/cm"], *rows]
    Path("map.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    cube = hsu_cli.read_cube("map.txt")
    np.testing.assert_allclose(cube.data, MAP, rtol=1e-6)
    np.testing.assert_allclose(cube.info.bands.axis, SHIFTS + 200)
    assert cube.info.bands.unit == (None if corner == "turned" else "cm-1")


@pytest.mark.parametrize(
    ("titles", "suffixes"),
    [("#Time\t\t#Wave\t\t#Intensity", "0510"), ("sample,wavelength,reflectance", "abcd")],
)
def test_a_long_table_is_a_spectrum_for_each_name(hsu, titles, suffixes):
    separator = "," if "," in titles else "\t"
    names = [f"{n}{suffix}" for n, suffix in enumerate(suffixes, 1)]
    rows = [(names[n], SHIFTS[b], MAP[0, n, b]) for n, b in np.ndindex(4, 64)]
    Path("s.txt").write_text("\n".join([titles, *(separator.join(map(str, row)) for row in rows)]))
    spectra = hsu_cli.read_spectra("s.txt")
    assert spectra.names == tuple(names)
    np.testing.assert_array_equal(spectra.values, MAP[0].T)
    Path("s.txt").write_text("n,wavelength,a,b\n" + "".join(f"1,{r[1]},1,2\n" for r in rows))
    assert "several times" in hsu("info s.txt", status=2).err


@pytest.mark.parametrize(("title", "unit"), [("", "cm-1"), ("wl", "cm-1"), ("wl (nm)", None)])
def test_a_unit_in_the_heading_overrules_an_assumed_unit_but_no_stated_one(hsu, title, unit):
    rows = "".join(f"{centre},0.{n},0.5\n" for n, centre in enumerate([400, 500, 600], 1))
    Path("s.csv").write_text(f"#AxisUnit[1]=1/cm\n{title},a,b\n{rows}")
    spectra = hsu_cli.read_spectra("s.csv")
    assert (spectra.bands.unit, spectra.notes) == (unit, ())
    np.testing.assert_allclose(spectra.bands.axis, [400, 500, 600])
