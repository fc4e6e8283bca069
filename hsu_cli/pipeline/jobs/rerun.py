"""Repeating a run from its record."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request, located
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.apply import ApplyJob
from hsu_cli.pipeline.jobs.source import Source, as_resolved
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.record import provenance
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.results.schema import Run, Summed, checked_run
from hsu_cli.results.text_files import read_record


def recorded_job(path: Path, output: Path | None) -> tuple[Path, Job]:
    """Return the cube and the job of a `run.json`, once its inputs prove to be unchanged."""
    path = path / "run.json" if path.is_dir() else path
    record = read_record(path)
    if "request" not in record:
        raise HsuError(f"{path} is not from hsu unmix or hsu init-spa, so it cannot be repeated.")
    if output and output.exists() and output.samefile(path.parent):
        raise HsuError(f"{output} holds the run to be repeated. Choose another -o.")
    run, request = checked_run(record, path)
    if run.input.path is None:
        raise HsuError(f"{path} was made from an array in Python, so it has no file to read.")
    home = _home(run, path)
    request = as_resolved(request, run).with_paths(lambda path: located(path, home))
    request = replace(request, tile=run.tiles.size if run.tiles else "whole")
    job = (
        _with_own_model(Source.of(path.parent), request, home)
        if run.source
        else UnmixJob.from_request(request)
    )
    return located(run.input.path, home), job


def _with_own_model(result: Source, request: Request, home: Path) -> ApplyJob:
    """Repeat a run that fitted nothing. It holds its model, so needs no result that came before."""
    origin, notes = result.run.source, list[Note]()
    assert origin
    assert result.model
    before = located(origin.path, home) if origin.path else None
    summed = (
        _summed(origin.summed, len(result.run.materials), before)
        if origin.summed and before
        else None
    )
    if origin.summed and not summed:
        text = f"The result that {result.name} was edited from is gone or has changed"
        notes.append(Note(f"{text}, so the maps are solved again from the model."))
    record: dict[str, Any] = {
        "source": {**result.stored.record["source"], "path": before and str(before)},
        **({"edits": result.run.edits} if result.run.edits else {}),
        **provenance(result.stored.record),
    }
    facts = [
        {key: value for key, value in material.items() if key not in ("cover", "area_m2")}
        for material in result.stored.record["materials"]
    ]
    settings = result.run.settings or {}
    fit = Fit(
        result.model, settings, known_count=len(facts), notes=notes, facts=facts, record=record
    )
    protected = [*result.files, *(summed.stored.files if summed else ())]
    # Its model is already in the cube's units.
    request = replace(request, spectra_scale=request.spectra_scale and 1.0)
    return ApplyJob(request, GivenSpectra(), fit, result.name, protected, summed)


def _summed(summed: Summed, materials: int, before: Path) -> SummedMaps | None:
    with suppress(HsuError, OSError):
        source = Source.of(before)
        parts = sorted(part for own in summed.parts for part in own)
        whole = parts == list(range(len(source.run.materials))) and all(summed.parts)
        fitting = whole and len(summed.parts) == materials
        if fitting and source.stored.maps and sha256(source.stored.maps.files[0]) == summed.sha256:
            return SummedMaps(source.stored, source.run, summed.parts)
    return None


def _home(run: Run, path: Path) -> Path:
    """Find the inputs from where the folder is now, or else from where it was written."""
    problems = []
    for home in dict.fromkeys([path.parent.resolve(), Path(run.written_to)]):
        files = {located(file.path, home): file.sha256 for file in run.input.files}
        if missing := [file for file in files if not file.exists()]:
            problems.append(f"{missing[0]} is missing. Move the inputs together with the folder.")
        elif changed := [file for file, digest in files.items() if sha256(file) != digest]:
            problems.insert(0, f"{changed[0]} has changed since the run: its SHA-256 differs.")
        else:
            return home
    raise HsuError(problems[0])
