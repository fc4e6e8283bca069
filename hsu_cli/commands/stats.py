"""`hsu stats`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import counted, log
from hsu_cli.commands import flags as o
from hsu_cli.commands.console import Rounded, print_json, print_table


def stats(
    *,
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result folders, or a batch's folder.")
    ],
    zones: Annotated[
        Path | None,
        o.option("--zones", metavar="PATH", help="Polygons in any CRS, or a raster of zones."),
    ] = None,
    by: Annotated[
        str | None,
        o.option("--by", metavar="COLUMN", help="Group the polygons by this column of their file."),
    ] = None,
    objects: Annotated[
        bool, o.option("--objects", help="Make a zone of each connected patch of valid pixels.")
    ] = False,
    output: Annotated[
        Path | None, o.option("-o", "--output", metavar="TABLE", help="A .csv or .json to write.")
    ] = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Tabulate each material's mean fraction and area, by zone and by date.

    There is a row for each result, zone and material. A pixel on a boundary counts by the part
    inside. Several results come in order of date.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu stats result
      hsu stats result --zones sample_data/districts.geojson --by district -o districts.csv
    """
    from hsu_cli import api

    rows = api.stats(
        o.one_or_many(results),
        zones=zones,
        by=by,
        objects=objects,
        output=output,
        overwrite=overwrite,
    )
    if as_json:
        print_json(rows)
    elif rows and not output:
        print_table(list(rows[0]), ([_cell(*item) for item in row.items()] for row in rows))
    if output:
        log.info("Wrote %s to %s.", counted(len(rows), "row"), output)


def _cell(column: str, value: Any) -> Any:
    """Show large areas and counts in full."""
    large = column in ("area_m2", "pixels") and isinstance(value, float) and value >= 1000
    return (round(value) if column == "area_m2" else Rounded(value)) if large else value
