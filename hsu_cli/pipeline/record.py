"""The record of a run: the body of `run.json`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, announce, as_record
from hsu_cli.io.cube import CubeInfo
from hsu_cli.io.georeference import pixel_area
from hsu_cli.methods.problem import Solution
from hsu_cli.options.request import Request, relative
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.diagnostics import choices, doubts, is_unstable
from hsu_cli.pipeline.fit import SceneModel


@dataclass(frozen=True)
class Outcome:
    """A mapped scene, reduced to what its record needs. `layers` has each one's band names."""

    solution: Solution
    layers: dict[str, list[str]]
    covers: Array
    rms_residual: float
    pixels: int
    seconds: float


def record_of(
    outcome: Outcome, model: SceneModel, info: CubeInfo, settings: Settings, earlier: list[Note]
) -> dict[str, Any]:
    """Tell the user what there is to say of a solve, and record it with the `earlier` notes."""
    solution, names = outcome.solution, model.spectra.names
    notes = [*model.notes, *choices(solution, settings)]
    notes += doubts(model, solution, settings, outcome.covers.tolist())
    announce(notes)
    materials: list[dict[str, Any]] = [
        {"name": name, "cover": float(cover)}
        for name, cover in zip(names, outcome.covers, strict=True)
    ]
    for material, size in zip(
        materials, model.bundles.sizes if model.bundles else (), strict=False
    ):
        material["spectra"] = int(size)
    if area := pixel_area(info.georeference):
        for material in materials:
            material["area_m2"] = material["cover"] * outcome.pixels * area
    for material, (row, col) in zip(materials, model.places + info.origin, strict=False):
        material |= {"row": int(row), "col": int(col)}
    for material, moved in zip(
        materials, solution.details.get("movement_degrees", ()), strict=False
    ):
        material |= {"movement_degrees": moved, "unstable": is_unstable(moved)}
    for material, matches in zip(materials, model.matches, strict=False):
        material["matches"] = [match.as_record() for match in matches]
    chosen = {"method": settings.method, "materials": len(materials), "seed": settings.seed}
    preset = {"preset": settings.preset} if "preset" in settings.algorithm.options else {}
    return {
        "dropped": {
            "bands": info.dropped_bands,
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - outcome.pixels,
        },
        "settings": {**chosen, **preset, **solution.settings},
        "materials": materials,
        "layers": outcome.layers,
        "rms_residual": outcome.rms_residual,
        **as_record([*info.notes, *earlier, *notes]),
        "details": solution.details,
        "iterations": len(solution.objective),
        "stopped": solution.stopped,
        "seconds": outcome.seconds,
        "objective": solution.objective,
    }


def inputs_record(info: CubeInfo, checksums: Mapping[Path, str]) -> dict[str, Any]:
    """Describe the cube, and list every file that was read. An array has no path."""
    files = [{"path": str(path), "sha256": digest} for path, digest in checksums.items()]
    return {
        "path": info.path and str(info.path),
        "sha256": info.path and files[0]["sha256"],
        "format": info.format,
        "product": info.product,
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
    return {"written_to": str(folder.resolve()), **record, "request": request, "input": inputs}


def request_record(request: Request, folder: Path) -> dict[str, Any]:
    """Return a request with its paths relative to `folder`."""
    return request.with_paths(lambda path: Path(relative(path, folder))).as_record()
