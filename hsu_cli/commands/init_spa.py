"""`hsu init-spa`."""

from __future__ import annotations

from typing import Any

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.summary import print_run
from hsu_cli.options.request import INPUT_OPTIONS, OUTPUT_OPTIONS


@flags.with_options(["materials", *INPUT_OPTIONS, *OUTPUT_OPTIONS])
def init_spa(
    *,
    context: typer.Context,
    cube: flags.CubePath,
    output: flags.OutputFolder,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Pick the purest pixels as endmembers, and map them.

    The successive projection algorithm (SPA) picks the pixels, and fully constrained least squares
    solves the maps. The pixels' rows and columns, counted from 0, are printed and kept in run.json.
    The folder is a result, which hsu unmix can refine with --init.

    \b
    Examples:
      hsu init-spa sample_data/scene.hdr -r 4 -o start
      hsu unmix sample_data/scene.hdr --init start -o result
    """
    from hsu_cli import api

    record = api.init_spa(cube, output=output, overwrite=overwrite, command=context.obj, **options)
    print_run(record, output, as_json, quiet)
