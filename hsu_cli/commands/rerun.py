"""`hsu rerun`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run


def rerun(
    *,
    context: typer.Context,
    record: Annotated[Path, typer.Argument(metavar="RUN_JSON", help="A result's run.json.")],
    output: flags.OutputFolder,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Repeat a run, after checking that its inputs are unchanged.

    The folder and its inputs may have been moved together. On one machine, with the same versions,
    the maps and spectra are identical to the bit.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu rerun result/run.json -o again
    """
    from hsu_cli import api

    with progress_bar("rerun", quiet) as progress:
        new_record = api.rerun(
            record, output, overwrite=overwrite, progress=progress, command=context.obj
        )
    print_run(new_record, output, as_json, quiet)
