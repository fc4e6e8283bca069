"""Many scenes in one run: a folder for each, and a summary."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial, reduce
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.core.numerics.threads import computing
from hsu_cli.core.types import Progress, Step
from hsu_cli.data import Spectra
from hsu_cli.errors import HsuError, reason_of
from hsu_cli.io.cube import CubeSource, open_cube, viewed
from hsu_cli.io.readers import open_raster
from hsu_cli.io.results.folder import check_unused, discard_partials, output_file
from hsu_cli.io.results.stored import write_spectra
from hsu_cli.io.results.text_files import read_record, to_json, write_dicts
from hsu_cli.notes import Note, announce, log, number_ranges, silenced, warning
from hsu_cli.pipeline import plan
from hsu_cli.pipeline.diagnostics import doubts
from hsu_cli.pipeline.problem import Guidance, pose
from hsu_cli.pipeline.record import fingerprints, request_record
from hsu_cli.pipeline.request import Request
from hsu_cli.pipeline.scan import scan
from hsu_cli.pipeline.workers import Workers
from hsu_cli.workflows.estimate_r import count_statistics
from hsu_cli.workflows.tiles import fit_sample
from hsu_cli.workflows.unmix import unmix_file

SHARED_NAME = "shared_endmembers.csv"


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """How to treat several scenes. With `shared`, one set of endmembers is fitted to them all."""

    overwrite: bool = False
    resume: bool = False
    shared: bool = False
    command: str | None = None


def unmix_batch(
    paths: Sequence[Path],
    folder: Path,
    request: Request,
    campaign: Campaign,
    workers: Workers,
    progress: Progress | None = None,
) -> list[dict[str, Any]]:
    """Unmix each scene into `folder/<stem>`, and return the rows of `summary.csv`."""
    stems = Counter(path.stem.lower() for path in paths)
    if twins := [str(path) for path in paths if stems[path.stem.lower()] > 1]:
        raise HsuError(
            f"{' and '.join(twins[:2])} would share a folder. Run them apart, or rename one."
        )
    replacing = campaign.overwrite or campaign.resume
    for path in paths:
        check_unused(folder / path.stem, replacing)
    inputs = Guidance.of(request).files
    request = replace(
        request,
        memory=request.memory or (plan.default_budget(workers.jobs) if workers.jobs > 1 else None),
    )
    with output_file(folder / "summary.csv", replacing, inputs) as summary, ExitStack() as cleanup:
        for path in paths:  # A worker that is killed or interrupted cannot tidy up after itself.
            cleanup.callback(discard_partials, folder / path.stem)
        if campaign.shared:
            with output_file(folder / SHARED_NAME, replacing, inputs) as table:
                request = replace(
                    _share_endmembers(paths, request, table), endmembers=folder / SHARED_NAME
                )
        # A worker has another working directory.
        place = Path.absolute if workers.remote else Path
        work = partial(_scene, place(folder), request.with_paths(place), campaign)
        answers = workers.map(work, map(place, paths), lambda _, reason: {"error": reason})
        rows = []
        for path, answer in zip(paths, answers, strict=True):
            rows.append(_row(path, answer))
            _tell(rows[-1], answer)
            if progress:
                progress(Step(len(rows), len(paths), np.nan, np.empty(0)))
        write_dicts(summary, rows)
    return rows


def finished_record(path: Path, folder: Path, request: Request) -> dict[str, Any] | None:
    """Return the record in `folder` if it is of this request on these very files, and is whole."""
    with suppress(HsuError, OSError, KeyError, TypeError, AttributeError):
        record = read_record(folder / "run.json")
        # Read back, the request gains the defaults of options that were added since.
        then = to_json(Request.of_record(record["request"]).as_record())
        same = then == to_json(request_record(request, folder))
        if same and all((folder / name).is_file() for name in record["files"]):
            files = [
                *viewed(open_raster(path, request.options), request.options).files,
                *Guidance.of(request).files,
            ]
            now, earlier = fingerprints(files, folder), record["input"]["files"]
            if [file["sha256"] for file in now] == [file["sha256"] for file in earlier]:
                return record
    return None


def _scene(folder: Path, request: Request, campaign: Campaign, path: Path) -> dict[str, Any]:
    """Return a scene's record, or its error. Doing it twice, as after a worker's death, is safe."""
    target = folder / path.stem
    try:
        with silenced():
            if campaign.resume and (record := finished_record(path, target, request)):
                return {**record, "skipped": True}
            return unmix_file(path, target, request, overwrite=True, command=campaign.command)
    except Exception as error:
        return {"error": reason_of(error)}


def _row(path: Path, answer: dict[str, Any]) -> dict[str, Any]:
    status = "failed" if "error" in answer else "skipped" if "skipped" in answer else "done"
    return {
        "scene": path.stem,
        "input": str(path),
        "status": status,
        "materials": len(answer["materials"]) if "materials" in answer else None,
        **{key: answer.get(key) for key in ("rms_residual", "iterations", "stopped", "seconds")},
        "warnings": " ".join(answer.get("warnings", [])),
        "error": answer.get("error"),
    }


def _tell(row: dict[str, Any], answer: dict[str, Any]) -> None:
    if row["error"]:
        log.error("%s failed: %s", row["input"], row["error"])
    elif row["status"] == "done":
        announce(Note(f"{row['scene']}: {text}") for text in answer["notices"])
        announce(warning(f"{row['scene']}: {text}") for text in answer["warnings"])


@computing()
def _share_endmembers(paths: Sequence[Path], request: Request, table: Path) -> Request:
    """Write endmembers for all the scenes, and return the request that holds them fixed on each."""
    if not (request.settings.algorithm.holds_spectra and request.settings.algorithm.blockwise):
        raise HsuError("--shared-endmembers needs a GradPAPA method with --preset auto.")
    sources: list[CubeSource] = []
    for path in paths:
        with suppress(HsuError, OSError):  # It fails again, and is named, in its own turn.
            sources.append(open_cube(path, request.options))
    if not sources:
        open_cube(paths[0], request.options)
    first = sources[0].info
    for info in (source.info for source in sources):
        if not info.bands.same_sensor(first.bands):
            raise HsuError(
                f"{info.name} and {first.name} differ in their bands, so cannot share endmembers."
            )
    common = reduce(np.intersect1d, (source.info.bands.numbers for source in sources))
    sources = [source.keeping(common) for source in sources]
    plan.require(max(plan.sampling_bytes(s.raster) for s in sources), request.memory, "Sampling")
    statistics = scan(sources, request.settings.seed, request.settings.outliers == "ignore")
    guidance, notes = Guidance.of(request), list[Note]()
    materials = guidance.materials(request.materials) or count_statistics(statistics).materials
    everywhere = np.ones((1, statistics.pixels.shape[1]), bool)
    problem, names = pose(
        statistics.pixels, everywhere, sources[0].info, materials, request.settings, guidance, notes
    )
    library = guidance.library_on(sources[0].info.bands, notes)
    model = fit_sample(statistics, problem, request.settings)
    names = library.name(model.solution.endmembers, names, problem.fixed, notes)[0]
    notes += doubts(model.solution, request.settings, names, [1.0] * materials)
    announce(notes)
    write_spectra(table, Spectra(model.solution.endmembers, names, sources[0].info.bands))
    dropped = number_ranges(np.setdiff1d(np.arange(first.bands.total or 0) + 1, common).tolist())
    free = model.estimate and model.estimate.free
    return replace(
        request,
        materials=materials,
        start=None,
        settings=replace(request.settings, brightness="free" if free else "fixed"),
        options=replace(request.options, drop_bands=dropped or None),
    )
