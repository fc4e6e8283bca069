"""Repeating a run from its record."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import announce, warning
from hsu_cli.io.checksums import sha256
from hsu_cli.io.results.schema import Run, checked_run
from hsu_cli.io.results.text_files import read_record
from hsu_cli.options.request import located
from hsu_cli.pipeline.job import Fitting, Job
from hsu_cli.version import __version__


def recorded_job(path: Path, output: Path | None) -> tuple[Path, Job]:
    """Return the cube and the job of a `run.json`, once its inputs prove to be unchanged."""
    path = path / "run.json" if path.is_dir() else path
    record = read_record(path)
    if "request" not in record:
        raise HsuError(f"{path} is not from hsu unmix or hsu init-spa, so it cannot be repeated.")
    if output and output.resolve() == path.parent.resolve():
        raise HsuError(f"{output} holds the run to be repeated. Choose another -o.")
    run, request = checked_run(record, path)
    if run.input.path is None:
        raise HsuError(f"{path} was made from an array in Python, so it has no file to read.")
    home = _home(run, path)
    request = replace(request.with_paths(lambda path: located(path, home)), tile=_tile(run))
    versions = run.versions.hsu, run.versions.numpy
    if versions != (__version__, np.__version__):
        then = "hsu {} and NumPy {}".format(*versions)
        announce([warning(f"The run was made with {then}, so the result may differ a little.")])
    return located(run.input.path, home), Fitting.of(request)


def _tile(run: Run) -> tuple[int, int] | Literal["whole"]:
    return "whole" if run.tiles is None else run.tiles.shape or (run.tiles.side, run.tiles.side)


def _home(run: Run, path: Path) -> Path:
    """Find the inputs from where the folder is now, or else from where it was written."""
    problems = []
    for home in dict.fromkeys([path.parent.resolve(), Path(run.written_to)]):
        files = {located(file.path, home): file.sha256 for file in run.input.files}
        if missing := [file for file in files if not file.is_file()]:
            problems.append(f"{missing[0]} is missing. Move the inputs together with the folder.")
        elif changed := [file for file, digest in files.items() if sha256(file) != digest]:
            problems.insert(0, f"{changed[0]} has changed since the run: its SHA-256 differs.")
        else:
            return home
    raise HsuError(problems[0])
