"""`hsu stats`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import count_with_noun, log
from hsu_cli.commands import flags
from hsu_cli.commands.console import OneDecimal, print_json, print_table

_MIN_SHOWN_IN_FULL = 1000  # From here on, four significant digits would drop decimals or digits.


def stats(
    *,
    results: Annotated[
        list[Path], typer.Argument(metavar="RESULT...", help="Result folders, or a batch's folder.")
    ],
    zones: flags.Zones = None,
    by: flags.ZoneColumn = None,
    objects: Annotated[
        bool,
        flags.option(
            "--objects",
            help="Make a zone of each connected patch of valid pixels, such as each tablet on a "
            "masked background.",
        ),
    ] = False,
    seen_only: Annotated[
        bool,
        flags.option(
            "--seen-only",
            help="Use only the pixels that are valid in each result, and estimate none that cloud "
            "hides.",
        ),
    ] = False,
    truth: Annotated[
        Path | None,
        flags.option(
            "--truth",
            metavar="PLOTS",
            help="Correct the means by a random sample of field plots: a CSV or vector file, as "
            "for hsu evaluate.",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        flags.option(
            "--classes",
            metavar="COLUMN",
            help="The column of --truth that holds each plot's class, if plots have classes and "
            "not fractions.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        flags.option(
            "-o",
            "--output",
            metavar="TABLE",
            help="Write the table as .csv or .json, or with its zones as .gpkg or .geojson. "
            "Default: print it.",
        ),
    ] = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Tabulate each material's share and area, by zone and by date.

    There is a row for each result, zone and material. A pixel on a boundary counts by the part
    inside. Several results come in order of date. Those on one grid are compared over the same
    pixels: what cloud hides on one date is estimated from the others.

    With --truth, each mean is also corrected by the map's errors at the plots, and has a 95%
    interval. The plots must be a random sample.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu stats result -o table.csv
      hsu stats result --zones sample_data/districts.geojson --by district
    """
    from hsu_cli import api

    rows = api.stats(
        flags.expand_paths(results),
        zones=zones,
        by=by,
        objects=objects,
        seen_only=seen_only,
        truth=truth,
        classes=classes,
        output=output,
        overwrite=overwrite,
    )
    if as_json:
        print_json(rows)
    elif rows and not output:
        print_table(list(rows[0]), ([_cell(*item) for item in row.items()] for row in rows))
    if output:
        log.info("Wrote %s to %s.", count_with_noun(len(rows), "row"), output)


def _cell(column: str, value: Any) -> Any:
    """Return a value for the table, with large areas and pixel counts in full."""
    if isinstance(value, float) and value >= _MIN_SHOWN_IN_FULL:
        if column.endswith("_m2") or column == "amount":
            return round(value)
        if column == "pixels":
            return OneDecimal(value)
    return value
