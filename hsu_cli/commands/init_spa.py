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
) -> None:
    """Pick endmembers from among the pixels with SPA, and solve their maps by FCLS.

    The pixels' rows and columns, counted from 0, are printed and kept in run.json. The folder is a
    result, and can start `hsu unmix`.

    \b
    Examples:
      hsu init-spa sample_data/scene.hdr -r 4 -o start
      hsu unmix sample_data/scene.hdr --init start -o result
    """
    from hsu_cli import api

    record = api.init_spa(cube, output=output, overwrite=overwrite, command=context.obj, **options)
    print_run(record, output, as_json, quiet)
