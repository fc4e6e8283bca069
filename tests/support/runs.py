"""Runs that the command line cannot ask for, and the inputs and rows of small comparisons."""

from dataclasses import replace
from pathlib import Path

from hsu_cli.io.cube.source import CubeInput
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.request import Request
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.write import write_result
from hsu_cli.runtime.workers import Workers
from tests.support.files import read_csv, write_envi, write_reference
from tests.support.small_scenes import small_scene

# A method for compare. It saves its cube as TAG-SEED.npy, and notes each call in calls.txt.
SPY = """
import numpy as np

def unmix(cube, materials, seed, tag="spy"):
    np.save(f"{tag}-{seed}", cube)
    with open("calls.txt", "a") as calls:
        print(seed, file=calls)
    spectra = np.nan_to_num(cube[0, :materials].T) + 0.1
    return spectra, np.full((*cube.shape[:2], materials), 1 / materials)
"""


def load(path, **options):
    """Read a cube with the package."""
    return CubeInput.open(Path(path), InputOptions(**options)).load()


def unmix_in_tiles(cube, folder, tile=(25, 25), workers=None, **options):
    """Force the tiles that otherwise only a large cube would get, and return the record."""
    request = replace(
        Request.from_keywords(**{"materials": 4, "report": False, **options}), tile=tile
    )
    cube, request = open_input(cube, request)
    run_options = RunOptions(output=Path(folder), workers=workers or Workers())
    return write_result(cube, UnmixJob.from_request(request), run_options).record


def notes_of(path):
    return " ".join(note.text for note in load(path).info.notes)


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
