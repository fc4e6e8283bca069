"""What a command prints when it has written a result."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import typer

from hsu_cli.base.notes import log
from hsu_cli.commands.console import Rounded, print_json, print_table


def _print_batch(rows: list[dict[str, Any]], folder: Path, as_json: bool, quiet: bool) -> None:
    if as_json:
        print_json({"output": folder, "scenes": rows})
    elif not quiet:
        covers = list(dict.fromkeys(key for row in rows for key in row if key.startswith("cover ")))
        columns = ["scene", "status", "materials", "rms_residual", "seconds"]
        print_table(
            [*columns, *(f"{key.removeprefix('cover ')} %" for key in covers)],
            (
                [
                    *map(row.get, columns),
                    *(Rounded(100 * row[k]) if k in row else None for k in covers),
                ]
                for row in rows
            ),
        )
    done, index = sum(not row["error"] for row in rows), folder / "index.html"
    page = f" Open {index} to see them." if done and index.exists() else ""
    scenes = "each scene" if done == len(rows) else f"{done} of the {len(rows)} scenes"
    written = (
        f"a folder for {scenes}, and summary.csv," if done else "only the errors, in summary.csv,"
    )
    log.info("Wrote %s to %s.%s", written, folder, page)
    if any(row["error"] for row in rows):
        raise typer.Exit(1)


def print_run(record: dict[str, Any], folder: Path, as_json: bool, quiet: bool) -> None:
    """End with the materials or a batch's scenes, and where the files went."""
    if "scenes" in record:
        _print_batch(record["scenes"], folder, as_json, quiet)
        return
    if as_json:
        print_json({"output": folder, **record})
    elif not quiet:
        rows = [_material_cells(material) for material in record["materials"]]
        columns = [name for name in rows[0] if any(row[name] is not None for row in rows)]
        print_table(columns, ([row[name] for name in columns] for row in rows))
    page = f" Open {folder / 'report.html'} to see it." if "report.html" in record["files"] else ""
    maps = "abundances.csv" if "abundances.csv" in record["files"] else "the maps"
    log.info("Wrote %s, endmembers.csv and run.json to %s.%s", maps, folder, page)


def _material_cells(material: dict[str, Any]) -> dict[str, Any]:
    moved, best = material.get("movement_degrees"), (material.get("matches") or [{}])[0]
    return {
        "material": material["name"],
        "cover %": Rounded(100 * material["cover"]),
        "instability (degrees)": None if moved is None else Rounded(moved),
        "best match": best.get("name"),
        "angle (degrees)": Rounded(best["angle_degrees"]) if best else None,
        "row": material.get("row"),
        "col": material.get("col"),
    }
