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
            "--no-inherit",
            help="Inherit no input option from the result.",
            group=Group.READING,
            common=True,
        ),
    ] = False,
    resume: flags.Resume = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Map other cubes with a result's materials and settings.

    Nothing is fitted again, so the fractions of different dates and samples can be compared. If a
    cube has other bands, the spectra are resampled by wavelength. Several cubes get a folder each,
    and summary.csv; --resume adds more later.

    The result's own cube is read with all of the result's input options. Another cube with the same
    bands and units inherits those that say how to read its values, such as --scale, but no mask or
    window. An option that you give replaces the inherited one.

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
