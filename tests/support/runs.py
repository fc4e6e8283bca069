"""Runs of the package that the command line cannot ask for."""

from dataclasses import replace
from pathlib import Path

from hsu_cli.io.cube.source import CubeInput
from hsu_cli.options.request import Request
from hsu_cli.options.settings import InputOptions
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.write import write_result
from hsu_cli.runtime.workers import Workers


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
