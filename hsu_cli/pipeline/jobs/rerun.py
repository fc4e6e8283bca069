"""Repeating a run from its record."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.prepare import settings_of_model
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.apply import ApplyJob
from hsu_cli.pipeline.jobs.unmix import UnmixJob
from hsu_cli.pipeline.lasting_warnings import LastingWarnings
from hsu_cli.pipeline.record import provenance
from hsu_cli.pipeline.spots import recorded_places
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.results.inputs import RunInputs
from hsu_cli.results.schema import SummedSection
from hsu_cli.results.stored import StoredResult, open_result
from hsu_cli.results.text_files import read_record


def recorded_job(path: Path, output: Path | None) -> tuple[Path, Job]:
    """Return the cube and the job of a `run.json`, once its inputs prove to be unchanged."""
    path = path / "run.json" if path.is_dir() else path
    record = read_record(path)
    if "request" not in record:
        raise HsuError(f"{path} is not from hsu unmix or hsu init-spa, so it cannot be repeated.")
    if output and output.exists() and output.samefile(path.parent):
        raise HsuError(f"{output} holds the run to be repeated. Choose another -o.")
    inputs = RunInputs.from_record(record, path)
    run = inputs.run
    if run.input.path is None:
        raise HsuError(f"{path} was made from an array in Python, so it has no file to read.")
    inputs = inputs.require_unchanged()
    cube = inputs.find(run.input.path)
    request = replace(inputs.find_request(), tile=run.tiles.size if run.tiles else "whole")
    if not run.source:
        return cube, UnmixJob.from_request(request, cube)
    source_path = inputs.find(run.source.path) if run.source.path else None
    return cube, _job_from_saved_model(open_result(path.parent).as_source(), request, source_path)


def _job_from_saved_model(
    result: StoredResult, request: Request, source_path: Path | None
) -> ApplyJob:
    """Repeat a run that fitted nothing. It holds its model, so its source may be gone."""
    origin = result.run.source
    assert origin
    assert result.model
    summed = None
    if origin.summed and source_path:
        summed = _unchanged_summed_maps(origin.summed, len(result.run.materials), source_path)
    notes = []
    if origin.summed and not summed:
        text = f"The result that {result.name} was edited from is gone or has changed"
        notes.append(Note(f"{text}, so the maps are solved again from the model."))
    record: dict[str, Any] = {
        "source": {**result.record["source"], "path": str(source_path) if source_path else None},
        **({"edits": result.run.edits} if result.run.edits else {}),
        **({"labels": result.record["labels"]} if result.run.labels else {}),
        **provenance(result.record),
    }
    facts = [
        {key: value for key, value in material.items() if key not in ("cover", "area_m2")}
        for material in result.record["materials"]
    ]
    resolved: Mapping[str, Any] = result.run.settings or {}
    if not summed:
        settings, resolved = settings_of_model(request.settings, resolved)
        request = replace(request, settings=settings)
    fit = Fit(
        result.model, resolved, known_count=len(facts), notes=notes, facts=facts, record=record
    )
    protected = [*result.written_files, *(summed.source.files if summed else ())]
    if request.spectra_scale:  # The saved model is already in the cube's units.
        request = replace(request, spectra_scale=1.0)
    warnings = LastingWarnings.from_applied(result)
    fit = replace(warnings.with_findings(fit), spots=recorded_places(result))
    return ApplyJob(
        request, GivenSpectra(), fit, result.name, protected, summed, source_warnings=warnings
    )


def _unchanged_summed_maps(
    summed: SummedSection, material_count: int, source_path: Path
) -> SummedMaps | None:
    """Return the maps that an edit added up, if they are still there and still match its record."""
    with suppress(HsuError, OSError):
        source = open_result(source_path).as_source()
        used = sorted(part for parts in summed.parts for part in parts)
        is_partition = used == list(range(len(source.run.materials))) and all(summed.parts)
        matches_record = is_partition and len(summed.parts) == material_count
        if matches_record and source.maps and sha256(source.maps.files[0]) == summed.sha256:
            factors = None if summed.factors is None else np.array(summed.factors)
            return SummedMaps(source, summed.parts, factors)
    return None
