"""The record of a run: the body of `run.json`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsu_cli.base.colours import material_colours
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.geo.georeference import pixel_area
from hsu_cli.methods.gradpapa.projections import identifiable_rank
from hsu_cli.methods.model import Fit, Model
from hsu_cli.methods.problem import Convergence
from hsu_cli.options.request import Request, relative
from hsu_cli.options.settings import MIXING, Settings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.warnings import faulty_bands, is_unstable, rival_degrees
from hsu_cli.results.model_file import model_digest
from hsu_cli.results.stored import StoredResult


def solve_record(
    fit: Fit, totals: Totals, info: CubeInfo, request: Request, plan: Plan
) -> dict[str, Any]:
    """Describe the materials, the settings and the course of a solve."""
    settings = fit.settings_used or request.settings
    chosen = {"method": settings.method, "materials": len(totals.covers), "seed": settings.seed}
    preset = {"preset": settings.preset} if "preset" in settings.algorithm.options else {}
    mixing = {k: v for k, v in vars(settings).items() if k in MIXING and v != vars(Settings)[k]}
    runs = totals.convergence, fit.convergence
    course = next((run for run in runs if run.measured), runs[0])
    record = {
        "dropped": {
            "bands": info.dropped_bands,
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - totals.pixels - totals.featureless,
        },
        "settings": {**chosen, **preset, **mixing, **fit.settings, **totals.settings, **chosen},
        "materials": _materials(fit, totals, info, request.has_classes),
        "rms_residual": totals.rms_residual,
        "details": _details(fit, totals, course, plan.tile or info.shape),
        "iterations": len(course.objective),
        "stopped": "max-iter" if fit.convergence.stopped == "max-iter" else course.stopped,
        "objective": course.objective if course.measured else (),
    }
    if plan.tile:
        count, overlap = len(plan.windows(info.layout)), fit.model.margin
        tiles = {"side": max(plan.tile), "overlap": overlap, "count": count}
        record["tiles"] = {**tiles, "shape": list(plan.tile)}
    return record


def _materials(fit: Fit, totals: Totals, info: CubeInfo, classes: bool) -> list[Any]:
    materials, area, rows = fit.materials, pixel_area(info.georeference), []
    movement, colours = fit.findings.movement_degrees, material_colours(materials.spectra)
    for index, (name, cover) in enumerate(
        zip(materials.names, totals.covers.tolist(), strict=True)
    ):
        row, members = {"name": name, "cover": cover}, int(materials.members.sizes[index])
        row["colour"] = colours[index]
        if members > 1 or (classes and index < fit.known_count):
            row["spectra"] = members
        if area:
            row["area_m2"] = cover * totals.pixels * area
        if movement:
            row |= {"movement_degrees": movement[index], "unstable": is_unstable(movement[index])}
        rows.append({**row, **(fit.facts[index] if fit.facts else {})})
    return rows


def _details(
    fit: Fit, totals: Totals, course: Convergence, shape: tuple[int, int]
) -> dict[str, Any]:
    findings, endmembers = fit.findings, fit.materials.bundles.means
    more, rival = findings.one_more, findings.rival
    details: dict[str, Any] = {
        "projection_rounds": course.projection_rounds,
        "snr_db": findings.snr_db,
        "scatter_over_noise": findings.scatter_over_noise,
        "exact_low_rank": findings.exact_low_rank,
        "movement_degrees": findings.movement_degrees,
        "components_above_noise": findings.components_above_noise,
        "misfit_with_one_more": more and more.misfit,
        "one_more": more and {"cover": more.cover, "spectrum": more.spectrum.tolist()},
        "rival": None
        if rival is None
        else {"degrees": rival_degrees(fit), "spectra": rival.T.tolist()},
        "wild_pixels": totals.outliers,
        "unexplained": fit.unexplained_area and vars(fit.unexplained_area),
        "faulty_bands": faulty_bands(fit) or None,
        "variance_inflation": findings.variance_inflation,
        "block_ranks": totals.ranks if len(totals.ranks) > 1 else None,
    }
    known = {name: value for name, value in details.items() if value is not None}
    if course.projection_rounds:
        known["theorem_1_rank"] = identifiable_rank(*shape, *endmembers.shape)
    return known


def source_record(source: StoredResult, model: Model) -> dict[str, Any]:
    """Describe the result, and its model, that a run starts from."""
    path = source.folder and str(source.folder.resolve())
    return {"path": path, "model_sha256": model_digest(model)}


def provenance(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a record says of its model's origin, for the results made from it."""
    return {key: record[key] for key in ("cover_library", "calibration") if key in record}


def inputs_record(info: CubeInfo, checksums: Mapping[Path, str]) -> dict[str, Any]:
    """Describe the cube, and list every file that was read. An array has no path."""
    files = [{"path": str(path), "sha256": digest} for path, digest in checksums.items()]
    return {
        "path": info.path and str(info.path),
        "sha256": info.path and files[0]["sha256"],
        **({} if info.path else {"crc32": info.seal}),
        **({} if info.spatial else {"spatial": False}),
        **({"names": info.row_names} if info.row_names else {}),
        "format": info.format,
        "product": info.product,
        **({"date": info.date} if info.date else {}),
        "data_type": info.dtype,
        **info.placement,
        "bands": info.bands.total,
        "scaling": info.scaling,
        "files": files,
    }


def placed(record: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a run's record for the `run.json` of `folder`, with its paths relative to that."""

    def moved(entry: Mapping[str, Any]) -> dict[str, Any]:
        return {**entry, "path": entry["path"] and relative(Path(entry["path"]), folder)}

    inputs = {**moved(record["input"]), "files": [moved(f) for f in record["input"]["files"]]}
    request = request_record(Request.of_record(record["request"]), folder)
    paths = {"request": request, "input": inputs}
    paths |= {"source": moved(record["source"])} if "source" in record else {}
    return {"written_to": str(folder.resolve()), **record, **paths}


def request_record(request: Request, folder: Path) -> dict[str, Any]:
    """Return a request with its paths relative to `folder`."""
    return request.with_paths(lambda path: Path(relative(path, folder))).as_record()
