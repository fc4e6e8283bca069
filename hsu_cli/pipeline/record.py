"""The record of a run: the body of `run.json`."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.gradpapa.projections import identifiable_rank
from hsu_cli.methods.model import Fit, Model
from hsu_cli.methods.problem import Convergence
from hsu_cli.options.request import Request, path_for_record
from hsu_cli.options.settings import MIXING_SETTINGS, Settings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.budget import Plan
from hsu_cli.pipeline.warnings import faulty_bands, is_unstable, rival_degrees
from hsu_cli.results.model_file import model_digest
from hsu_cli.results.stored import StoredResult


def solve_record(
    fit: Fit, totals: Totals, info: CubeInfo, request: Request, plan: Plan
) -> dict[str, Any]:
    """Describe the materials, the settings and the convergence of a solve."""
    settings = fit.settings_used or request.settings
    chosen = {"method": settings.method, "materials": len(totals.covers), "seed": settings.seed}
    preset = {"preset": settings.preset} if "preset" in settings.algorithm.options else {}
    defaults = vars(Settings)
    mixing = {
        name: value
        for name, value in vars(settings).items()
        if name in MIXING_SETTINGS and value != defaults[name]
    }
    runs = totals.convergence, fit.convergence
    convergence = next((run for run in runs if run.has_objective), runs[0])
    record = {
        "dropped": {
            "bands": info.dropped_bands,
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - totals.pixels - totals.featureless,
        },
        "settings": {**chosen, **preset, **mixing, **fit.settings, **totals.settings, **chosen},
        "materials": _material_records(fit, totals, request.has_classes),
        "rms_residual": totals.rms_residual,
        "details": _details_record(fit, totals, convergence, plan.tile or info.shape),
        "iterations": len(convergence.objective),
        "stopped": "max-iter" if fit.convergence.stopped == "max-iter" else convergence.stopped,
        "objective": convergence.objective if convergence.has_objective else (),
    }
    if totals.patches is not None:
        record["unexplained_patches"] = [vars(patch) for patch in totals.patches]
    if fit.materials.bands.unit_assumed:
        record["unit_assumed"] = True
    if plan.tile:
        count = len(plan.windows(info.layout))
        tiles = {"side": max(plan.tile), "overlap": fit.model.margin, "count": count}
        record["tiles"] = {**tiles, "shape": list(plan.tile)}
    return record


def _material_records(fit: Fit, totals: Totals, has_classes: bool) -> list[Any]:
    materials = fit.materials
    movement = fit.findings.movement_degrees
    rows = []
    for index, (name, cover) in enumerate(
        zip(materials.names, totals.covers.tolist(), strict=True)
    ):
        row = {"name": name, "cover": cover}
        spectrum_count = int(materials.members.sizes[index])
        if spectrum_count > 1 or (has_classes and index < fit.known_count):
            row["spectra"] = spectrum_count
        if totals.areas is not None:
            row["area_m2"] = float(totals.areas[index])
        if movement:
            row |= {"movement_degrees": movement[index], "unstable": is_unstable(movement[index])}
        rows.append(
            {**row, **(fit.facts[index] if fit.facts else {}), "colour": fit.colours[index]}
        )
    return rows


def _details_record(
    fit: Fit, totals: Totals, convergence: Convergence, shape: tuple[int, int]
) -> dict[str, Any]:
    findings = fit.findings
    endmembers = fit.materials.bundles.means
    extra = findings.extra_material
    rival = findings.rival
    details: dict[str, Any] = {
        "projection_rounds": convergence.projection_rounds,
        "snr_db": findings.snr_db,
        "scatter_over_noise": findings.scatter_over_noise,
        "exact_low_rank": findings.exact_low_rank,
        "movement_degrees": findings.movement_degrees,
        "components_above_noise": findings.components_above_noise,
        "misfit_with_one_more": extra.misfit if extra else None,
        "one_more": {"cover": extra.cover, "spectrum": extra.spectrum.tolist()} if extra else None,
        "rival": None
        if rival is None
        else {"degrees": rival_degrees(fit), "spectra": rival.T.tolist()},
        "wild_pixels": totals.outliers,
        "unexplained": vars(fit.unexplained_area) if fit.unexplained_area else None,
        "faulty_bands": faulty_bands(fit) or None,
        "variance_inflation": findings.variance_inflation,
        "block_ranks": totals.ranks if len(totals.ranks) > 1 else None,
    }
    known = {name: value for name, value in details.items() if value is not None}
    if convergence.projection_rounds:
        known["theorem_1_rank"] = identifiable_rank(*shape, *endmembers.shape)
    return known


def source_record(source: StoredResult, model: Model) -> dict[str, Any]:
    """Describe the result, and its model, that a run starts from."""
    path = str(source.folder.resolve()) if source.folder else None
    return {"path": path, "model_sha256": model_digest(model)}


def provenance(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a record says of its model's origin, for the results made from it."""
    return {key: record[key] for key in ("cover_library", "calibration") if key in record}


def inputs_record(info: CubeInfo, checksums: Mapping[Path, str]) -> dict[str, Any]:
    """Describe the cube, and list every file that was read. An array has no path."""
    files = [{"path": str(path), "sha256": digest} for path, digest in checksums.items()]
    return {
        "path": str(info.path) if info.path else None,
        "sha256": files[0]["sha256"] if info.path else None,
        **({} if info.path else {"crc32": info.seal}),
        **({} if info.spatial else {"spatial": False}),
        **({"names": info.row_names} if info.row_names else {}),
        **({"attributes": info.row_attributes} if info.row_attributes else {}),
        "format": info.format,
        "product": info.product,
        **({"date": info.date} if info.date else {}),
        "data_type": info.dtype,
        **info.placement,
        "bands": info.bands.total,
        "scaling": info.scaling,
        "files": files,
    }


def record_for_folder(record: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Return a run's record for the `run.json` of `folder`, with its paths relative to that."""

    def with_relative_path(entry: Mapping[str, Any]) -> dict[str, Any]:
        if not entry["path"]:
            return dict(entry)
        return {**entry, "path": path_for_record(Path(entry["path"]), folder)}

    inputs = {
        **with_relative_path(record["input"]),
        "files": [with_relative_path(file) for file in record["input"]["files"]],
    }
    request = request_record(Request.from_record(record["request"]), folder)
    paths = {"request": request, "input": inputs}
    if "source" in record:
        paths["source"] = with_relative_path(record["source"])
    return {"written_to": str(folder.resolve()), **record, **paths}


def request_record(request: Request, folder: Path) -> dict[str, Any]:
    """Return a request with its paths relative to `folder`."""
    return request.with_paths(lambda path: Path(path_for_record(path, folder))).as_record()
