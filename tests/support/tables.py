"""Tables of mixtures with known fractions."""

import csv
from pathlib import Path

import numpy as np

from tests.support.files import read_csv
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, MAPS = small_scene(6, 7, 80, noise=0.0005)
ROWS = CUBE.reshape(-1, 80)
FRACTIONS = MAPS.reshape(-1, 3)
SHIFTS = np.arange(80) * 20 - 40
NAMES = [f"=sample {n}" for n in range(42)]
WITH_PURE_SPECTRA = "--endmembers pure.csv -o"


def write_titled_rows(path, titles, rows, separator=","):
    with Path(path).open("w", newline="") as file:
        csv.writer(file, delimiter=separator).writerows([titles, *rows])
    return path


def write_named_rows(path, titles, values, order=range(42)):
    return write_titled_rows(path, ["name", *titles], ([NAMES[n], *values[n]] for n in order))


def read_fractions(folder):
    header, *rows = read_csv(f"{folder}/abundances.csv")
    assert header[0] == "name"
    return np.array([[float(cell or "nan") for cell in row[1:]] for row in rows])


def write_pure_and_mixed():
    write_titled_rows("pure.csv", ["Raman shift (cm-1)", "a", "b", "c"], np.c_[SHIFTS, SPECTRA])
    write_named_rows("mixed.csv", SHIFTS, ROWS)
