"""`hsu apply`."""

from __future__ import annotations

from typing import Any

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.request import APPLY_OPTIONS


@flags.with_options(APPLY_OPTIONS)
def apply(
    *,
    context: typer.Context,
    result: flags.ResultPath,
    cubes: flags.CubePaths,
    output: flags.OutputFolder,
    options: dict[str, Any],
    resume: flags.Resume = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Map other cubes with a result's materials and settings.

    Nothing is fitted again, so the fractions of different dates and samples can be compared. Other
    bands are resampled by wavelength. Several cubes get a folder each, and summary.csv. The input
    options are not taken from the result: give those that the cubes need.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu apply result sample_data/enmap -o product
    """
    from hsu_cli import api

    with progress_bar("apply", quiet) as progress:
        record = api.apply(
            result,
            flags.expand_paths(cubes),
            output=output,
            overwrite=overwrite,
            resume=resume,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(record, output, as_json, quiet)
