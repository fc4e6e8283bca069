"""Names from a library, and wavelengths from a file."""

from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from tests.support.files import read_run, write_envi
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene()
CENTRES = 450 + 62.5 * np.arange(24)
NM = np.arange(450.0, 2450, 10)


def mineral(slope, centre, depth=0.2):
    return (0.4 + slope * (NM - 1400) / 1000) * (1 - depth * np.exp(-(((NM - centre) / 25) ** 2)))


def names_and_messages(hsu, library, flags=""):
    spectra = np.column_stack([mineral(0.05, 2200), mineral(-0.2, 2330), mineral(0.25, 2100)])
    cube = MAPS @ spectra.T + np.random.default_rng(0).normal(0, 3e-4, (14, 19, len(NM)))
    write_envi("s.hdr", cube, wavelength=NM)
    table = np.column_stack([NM, *library.values()])
    np.savetxt("l.csv", table, delimiter=",", header=",".join(["nm", *library]), comments="")
    run = hsu(f"unmix s.hdr -r 3 --library l.csv {flags} -o out --overwrite --json")
    return {material["name"] for material in run.json["materials"]}, run.err


def test_the_right_feature_beats_the_right_shape(hsu):
    library = {"lookalike": mineral(0.05, 2290, 0.1), "clay": mineral(0.075, 2200, 0.35)}
    assert {"clay"} == names_and_messages(hsu, library)[0] & set(library)


def test_unlike_entries_that_tie_name_nothing_and_alike_ones_do(hsu):
    first = mineral(0.05, 2195)
    second = mineral(0.05, 2205)
    names, messages = names_and_messages(hsu, {"illite": first, "smectite": second})
    assert not names & {"illite", "smectite"}
    assert "illite" in messages
    assert "smectite" in messages
    assert names_and_messages(hsu, {"illite A": first, "illite B": second})[0] & {
        "illite A",
        "illite B",
    }


def test_a_range_ignores_the_rest_of_the_spectrum(hsu):
    library = {"clay": mineral(-0.3, 2200, 0.5), "calcite": mineral(0.3, 2330, 0.5)}
    assert not names_and_messages(hsu, library)[0] & set(library)
    names, messages = names_and_messages(hsu, library, "--match-range 2000-2400")
    assert names > set(library)
    assert "correlates" in messages


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--match-range 500-900", "--library"),
        ("--match-range 500-900 --library l.csv", "--wavelengths"),
        ("--match-range 2-2.4 --library l.csv --wavelengths w.txt", "in nm"),
        ("--wavelengths l.csv", "3 columns"),
        ("--wavelengths short.txt", "24 wavelengths"),
        ("--wavelengths none.txt", "none.txt"),
    ],
)
def test_mistakes_are_named(hsu, flags, cause):
    np.savetxt("l.csv", SPECTRA, delimiter=",")
    np.savetxt("w.txt", CENTRES)
    np.savetxt("short.txt", CENTRES[1:])
    assert cause in hsu("unmix", write_envi("s.hdr", CUBE), flags, "-r 3 -o out", status=2).err


@pytest.mark.parametrize(
    ("text", "width"),
    [
        ("\r\n".join(map(str, CENTRES)), None),
        (", ".join(map(str, CENTRES)), None),
        ("centre;fwhm\n" + "".join(f"{c};9.5\n" for c in CENTRES).replace(".", ","), 9.5),
        ("fwhm,centre\n" + "".join(f"9.5,{c}\n" for c in CENTRES), 9.5),
        ("".join(f"{i} {c / 1000} 0.01\n" for i, c in enumerate(CENTRES)), 10),
        ("ENVI\nwavelength = {" + ",\n".join(map(str, CENTRES)) + "}\n", None),
    ],
)
def test_wavelengths_come_from_a_file(hsu, text, width):
    Path("w.txt").write_text(text)
    bands = hsu_cli.read_cube(write_envi("s.hdr", CUBE), wavelengths="w.txt").info.bands
    np.testing.assert_allclose(bands.wavelengths, CENTRES)
    assert bands.fwhm is None if width is None else np.allclose(bands.fwhm, width)
    hsu("unmix s.hdr -r 3 --wavelengths w.txt --drop-wavelengths 400-520 -o out")
    assert read_run("out")["dropped"]["bands"] == [1, 2]
    Path("w.txt").write_text(text + "\n")
    refused = hsu("rerun out -o again", status=2)
    assert "w.txt" in refused.err
    assert "changed" in refused.err


def test_cuprite_gets_its_minerals_or_no_name(hsu, data):
    stem = data / "instruments/Rcuprite50x90x188"
    words = ["unmix", f"{stem}.mat --wavelengths {stem}_wavelengths.txt -r 6 --json --library"]
    words.append(data / "libraries/usgs1995.hdr")
    ranged, whole = (
        {material["name"][:6] for material in hsu(*words, flags).json["materials"]}
        for flags in ("--match-range 2020-2400 -o a", "-o b")
    )
    assert ranged >= {"Kaolin", "Alunit", "Montmo"}
    assert whole <= {"Kaolin", "Alunit", "materi"}
