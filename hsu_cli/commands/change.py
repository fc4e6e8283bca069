"""`hsu change`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import count_with_noun, log
from hsu_cli.commands import flags
from hsu_cli.commands.console import print_json, print_table

_COLUMNS = ("zone", "material", "before", "after", "gain", "loss", "net", "net_m2")


@flags.with_options(["report", "memory"])
def change(
    *,
    context: typer.Context,
    before: Annotated[Path, typer.Argument(metavar="BEFORE", help="The earlier result's folder.")],
    after: Annotated[Path, typer.Argument(metavar="AFTER", help="The later result's folder.")],
    output: flags.OutputFolder,
    zones: flags.Zones = None,
    by: flags.ZoneColumn = None,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Map and tabulate the change between two results.

    Both must have the same materials and settings, so make the later one with hsu apply. change.tif
    has AFTER less BEFORE for each material, on the grid of BEFORE. changed.tif marks the pixels
    that differ far more than unchanged ones do. change.csv has each material's gain, loss and net
    change. Only pixels that are valid in both results count.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu apply result sample_data/scene.hdr --drop-bands 1-10 -o later
      hsu change result later -o difference
    """
    from hsu_cli import api

    record = api.change(
        before,
        after,
        output=output,
        zones=zones,
        by=by,
        overwrite=overwrite,
        command=context.obj,
        **options,
    )
    if as_json:
        print_json(record)
    else:
        print_table(_COLUMNS, ([row[column] for column in _COLUMNS] for row in record["table"]))
    log.info(
        "The change stands out in %s (%.1f%%). Wrote %s.",
        count_with_noun(record["changed_pixels"], "pixel"),
        100 * record["changed_pixels"] / record["pixels"],
        output,
    )
