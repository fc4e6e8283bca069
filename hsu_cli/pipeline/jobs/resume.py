"""What `--resume` may keep."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.cube.source import CubeFile
from hsu_cli.options.request import Request
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.unmix import Fitting
from hsu_cli.pipeline.record import request_record
from hsu_cli.results.schema import checked_run
from hsu_cli.results.stored import is_whole, open_result
from hsu_cli.results.text_files import read_record, to_json


def finished_record(path: Path, folder: Path, job: Job) -> dict[str, Any] | None:
    """Return the record in `folder` if it is of this request on these very files, and is whole."""
    with suppress(HsuError, OSError):
        record = read_record(folder / "run.json")
        # Read back, the request gains the defaults of options that were added since.
        before, request = checked_run(record, folder)
        same = to_json(request.as_record()) == to_json(request_record(job.request, folder))
        digest = before.source and before.source.model_sha256
        if same and digest == job.model_digest and not before.edits and is_whole(folder):
            files = *CubeFile.open(path, job.request.options).raster.files, *job.given.files
            if list(checksums(files).values()) == [file.sha256 for file in before.input.files]:
                return record
    return None


def of_earlier_release(
    folders: Mapping[Path, Path], asked: Request, each: Request
) -> dict[Path, dict[str, Any]]:
    """Return the records of the scenes that 0.1.0 or 0.2.0 finished with one set of endmembers.

    Those releases found other endmembers, so what follows from them may differ from the request
    for `each` scene.
    """
    found, tables = {}, set()
    for path, folder in folders.items():
        with suppress(HsuError, OSError):
            record = read_record(folder / "run.json")
            before, request = checked_run(record, folder)
            brightness = asked.settings.brightness == "auto"
            now = replace(
                each,
                shared_spectra=request.shared_spectra,
                materials=asked.materials if type(asked.materials) is int else request.materials,
                settings=replace(each.settings, brightness=request.settings.brightness)
                if brightness
                else each.settings,
            )
            same = to_json(request.as_record()) == to_json(request_record(now, folder))
            if same and not before.source and is_whole(folder):
                sums = list(checksums(CubeFile.open(path, each.options).raster.files).values())
                if sums == [file.sha256 for file in before.input.files[: len(sums)]]:
                    found[path] = record
                    tables.add((folder / "endmembers.csv").read_bytes())
    return found if len(tables) == 1 else {}


def holding_endmembers(job: Job, folder: Path) -> Job:
    """Return a batch's job with the shared endmembers of a finished scene held fixed."""
    stored = open_result(folder)
    request = checked_run(stored.record, folder)[1]
    held = replace(
        job.request,
        materials=request.materials,
        settings=request.settings,
        classes=request.classes,
        endmembers=folder,
        shared_spectra=request.shared_spectra or stored.spectra.as_record(),
        start=None,
        samples=None,
        spectra_scale=None,
    )
    return Fitting.of(held)
