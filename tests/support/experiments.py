"""Small inputs of `hsu compare`, and the rows that it writes."""

from pathlib import Path

from tests.support.files import read_csv, write_envi, write_reference
from tests.support.small_scenes import small_scene

# A method that saves what it was given as NAME-SEED.npy, and notes each call in calls.txt.
SPY = """
import numpy as np

def unmix(cube, materials, seed, tag="spy"):
    np.save(f"{tag}-{seed}", cube)
    with open("calls.txt", "a") as calls:
        print(seed, file=calls)
    spectra = np.nan_to_num(cube[0, :materials].T) + 0.1
    return spectra, np.full((*cube.shape[:2], materials), 1 / materials)
"""


def write_scene(folder="."):
    """Write s.hdr and its truth, and return the cube."""
    Path(folder).mkdir(exist_ok=True)
    cube, spectra, maps = small_scene()
    write_reference(Path(folder, "truth"), spectra, maps)
    write_envi(Path(folder, "s.hdr"), cube)
    return cube


def read_trials(folder, timed=False):
    """Return the rows of trials.csv as dicts, without the seconds unless they are asked for."""
    header, *rows = read_csv(Path(folder, "trials.csv"))
    return [
        {key: cell for key, cell in zip(header, row, strict=True) if timed or key != "seconds"}
        for row in rows
    ]
