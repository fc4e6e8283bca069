"""`hsu apply`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.kinds import Group
from hsu_cli.options.request import APPLY_OPTIONS


@flags.with_options(APPLY_OPTIONS)
def apply(
    *,
    context: typer.Context,
    result: flags.ResultPath,
    cubes: flags.CubePaths,
    output: flags.OutputFolder,
    options: dict[str, Any],
    no_inherit: Annotated[
        bool,
        flags.option(
            "--no-inherit", help="Take no input option from the result.", group=Group.READING
        ),
    ] = False,
    resume: flags.Resume = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Map other cubes with a result's materials and settings.

    Nothing is fitted again, so the fractions of different dates and samples can be compared. Other
    bands are resampled by wavelength. Several cubes get a folder each, and summary.csv; --resume
    adds more. The result's own cube is read as it was then. Another that is stored alike gets the
    options that give its values their meaning, such as --scale. Each flag overrides its own.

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
            inherit=not no_inherit,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(record, output, as_json, quiet)
