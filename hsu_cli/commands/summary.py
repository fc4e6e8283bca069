"""What a command prints when it has written a result."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import typer

from hsu_cli.base.notes import count_with_noun, log
from hsu_cli.commands.console import OneDecimal, error_fields, print_json, print_table


def print_run(record: dict[str, Any], folder: Path, as_json: bool, quiet: bool) -> None:
    """Print a result's materials or a batch's scenes, and say where the files are."""
    if "scenes" in record:
        _print_batch(record["scenes"], folder, as_json, quiet)
        return
    if as_json:
        print_json({"output": folder, **record})
    elif not quiet:
        rows = [_material_cells(material) for material in record["materials"]]
        columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        print_table(columns, ([row[name] for name in columns] for row in rows))
        if "labels" in record:
            _print_labels(record["labels"]["spots"])
    maps = "abundances.csv" if "abundances.csv" in record["files"] else "the maps"
    log.info(
        "Wrote %s, endmembers.csv and run.json to %s.%s", maps, folder, _next_step(record, folder)
    )


def _next_step(record: dict[str, Any], folder: Path) -> str:
    """Point to the report, and for a draft to labelling, which is the way to correct it."""
    request = record["request"]
    has_known_materials = any(request.get(name) for name in ("endmembers", "samples", "cover"))
    is_draft = "spots" in record and "source" not in record and not has_known_materials
    if "report.html" in record["files"]:
        labelling = ", and to correct it by labelling spots" if is_draft else ""
        return f" Open {folder / 'report.html'} to see it{labelling}."
    if is_draft:
        return (
            " To correct it, fill in the classes in spots.csv and give that to hsu edit --labels."
        )
    return ""


def _print_labels(spots: list[dict[str, Any]]) -> None:
    """Say how many labels the others bear out, and list those that disagree."""
    tested = [spot for spot in spots if spot["predicted"] is not None]
    disagreeing = [spot for spot in spots if spot["disagrees"]]
    typer.echo()
    if tested:
        right = sum(spot["predicted"] == spot["class"] for spot in tested)
        typer.echo(
            f"Left out in turn, {right} of {len(tested)} spots are mapped as their own class "
            f"({right / len(tested):.0%})."
        )
    if untested := len(spots) - len(tested):
        typer.echo(
            f"{count_with_noun(untested, 'spot')} could not be tested. A class needs two spots "
            "that lie apart."
        )
    if disagreeing:
        typer.echo("These labels disagree with the rest. Each may be wrong, or a mixed pixel:")
        keys = ("row", "col", "class", "predicted")
        rows = ([*map(spot.get, keys), "yes" if spot["used"] else "no"] for spot in disagreeing)
        print_table(["row", "col", "labelled", "the others say", "used"], rows)


def _material_cells(material: dict[str, Any]) -> dict[str, Any]:
    """Return a material's row of the table, by the columns' titles."""
    movement = material.get("movement_degrees")
    best_match = (material.get("matches") or [{}])[0]
    return {
        "material": material["name"],
        "cover %": OneDecimal(100 * material["cover"]),
        "instability (degrees)": None if movement is None else OneDecimal(movement),
        "best match": best_match.get("name"),
        "angle (degrees)": OneDecimal(best_match["angle_degrees"]) if best_match else None,
        "row": material.get("row"),
        "col": material.get("col"),
    }


def _print_batch(scenes: list[dict[str, Any]], folder: Path, as_json: bool, quiet: bool) -> None:
    """Print a batch's summary. Exit with status 1 if a scene failed."""
    succeeded = sum(not scene["error"] for scene in scenes)
    if as_json:
        answer = {"output": folder, "scenes": scenes}
        if failed := len(scenes) - succeeded:
            answer |= error_fields(f"{failed} of the {len(scenes)} scenes failed.", "scene-failed")
        print_json(answer)
    elif not quiet:
        _print_scene_table(scenes)
    if not succeeded:
        written = "only the errors, in summary.csv,"
    elif succeeded < len(scenes):
        written = f"a folder for {succeeded} of the {len(scenes)} scenes, and summary.csv,"
    else:
        written = "a folder for each scene, and summary.csv,"
    index = folder / "index.html"
    hint = f" Open {index} to see them." if succeeded and index.exists() else ""
    log.info("Wrote %s to %s.%s", written, folder, hint)
    if succeeded < len(scenes):
        raise typer.Exit(1)


def _print_scene_table(scenes: list[dict[str, Any]]) -> None:
    keys = ["scene", "status", "materials", "rms_residual", "seconds"]
    cover_keys = dict.fromkeys(key for scene in scenes for key in scene if key.startswith("cover "))
    rows = []
    for scene in scenes:
        covers = [OneDecimal(100 * scene[key]) if key in scene else None for key in cover_keys]
        rows.append([*map(scene.get, keys), *covers])
    print_table([*keys, *(f"{key.removeprefix('cover ')} %" for key in cover_keys)], rows)
