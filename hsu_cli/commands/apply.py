"""`hsu apply`."""

from __future__ import annotations

from typing import Any

import typer

from hsu_cli.commands import flags as o
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.request import APPLY_OPTIONS


@o.takes(APPLY_OPTIONS)
def apply(
    *,
    context: typer.Context,
    result: o.ResultPath,
    cubes: o.CubePaths,
    output: o.Folder,
    options: dict[str, Any],
    resume: o.Resume = False,
    jobs: o.Jobs = 1,
    scheduler: o.Scheduler = None,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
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
        answer = api.apply(
            result,
            o.one_or_many(cubes),
            output=output,
            overwrite=overwrite,
            resume=resume,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(answer, output, as_json, quiet)
