"""The record of a solve, whole or tiled: the body of `run.json`."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsu_cli.core.types import Array, Solution
from hsu_cli.data import CubeInfo
from hsu_cli.io.results.text_files import sha256
from hsu_cli.notes import Note, announce, as_record
from hsu_cli.pipeline.diagnostics import choices, doubts, is_unstable
from hsu_cli.pipeline.request import Request, relative
from hsu_cli.settings import Settings


@dataclass(frozen=True)
class Outcome:
    """A solve, reduced to what its record needs. `places` are the rows and columns of its picks."""

    solution: Solution
    names: tuple[str, ...]
    matches: list[list[dict[str, Any]]]
    covers: Array
    places: Array
    rms_residual: float
    valid_pixels: int
    seconds: float


def record_of(
    outcome: Outcome, info: CubeInfo, settings: Settings, notes: list[Note]
) -> dict[str, Any]:
    """Tell the user what there is to say of a solve, and return it all as a record."""
    solution = outcome.solution
    notes = notes + choices(solution, settings)
    notes += doubts(solution, settings, outcome.names, outcome.covers.tolist())
    announce(notes)
    materials: list[dict[str, Any]] = [
        {"name": name, "cover": float(cover)}
        for name, cover in zip(outcome.names, outcome.covers, strict=True)
    ]
    for material, (row, col) in zip(materials, outcome.places + info.origin, strict=False):
        material |= {"row": int(row), "col": int(col)}
    for material, moved in zip(
        materials, solution.details.get("movement_degrees", ()), strict=False
    ):
        material |= {"movement_degrees": moved, "unstable": is_unstable(moved)}
    for material, matches in zip(materials, outcome.matches, strict=False):
        material["matches"] = matches
    chosen = {"method": settings.method, "materials": len(materials), "seed": settings.seed}
    preset = {"preset": settings.preset} if "preset" in settings.algorithm.options else {}
    return {
        "input": {
            "format": info.format,
            "data_type": info.dtype,
            **info.placement,
            "bands": info.bands.total,
            "scaling": info.scaling,
        },
        "dropped": {
            "bands": info.dropped_bands,
            "reasons": info.dropped,
            "pixels": info.shape[0] * info.shape[1] - outcome.valid_pixels,
        },
        "settings": {**chosen, **preset, **solution.settings},
        "materials": materials,
        "layers": {
            "abundances": outcome.names,
            "residual": ["rms_residual"],
            "brightness": ["brightness"],
        },
        "rms_residual": outcome.rms_residual,
        **as_record([*info.notes, *notes]),
        "details": solution.details,
        "iterations": len(solution.objective),
        "stopped": solution.stopped,
        "seconds": outcome.seconds,
        "objective": solution.objective,
    }


def fingerprints(files: Iterable[Path], folder: Path) -> list[dict[str, str]]:
    """Return each file's path as seen from `folder`, and its hash."""
    return [{"path": relative(f, folder), "sha256": sha256(f)} for f in dict.fromkeys(files)]


def request_record(request: Request, folder: Path) -> dict[str, Any]:
    """Return a request for the `run.json` of `folder`, with its paths relative to that."""
    return request.with_paths(lambda path: Path(relative(path, folder))).as_record()
