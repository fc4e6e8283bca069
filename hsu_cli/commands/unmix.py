"""`hsu unmix`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.kinds import Group
from hsu_cli.options.request import OPTIONS


@flags.with_options(OPTIONS)
def unmix(
    *,
    context: typer.Context,
    cubes: flags.CubePaths,
    output: flags.OutputFolder,
    options: dict[str, Any],
    shared_endmembers: Annotated[
        bool,
        flags.option(
            "--shared-endmembers",
            help="Find one set of materials for all the cubes. Their maps can then be compared. "
            "Default: each cube has its own.",
            group=Group.SCALE,
            common=True,
        ),
    ] = False,
    resume: flags.Resume = False,
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Find the materials' spectra and their fractions in each pixel.

    Only a cube and -o are needed. The folder gets the maps, endmembers.csv, run.json and
    report.html. Open the report to see the result, and to correct it by labelling spots. Several
    cubes get a folder each.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -o found
      hsu unmix sample_data/sentinel2.SAFE --cover -o cover
      hsu unmix sample_data/scene.hdr --endmembers sample_data/truth -o known
      hsu unmix sample_data/lab/raman.csv --baseline -r 3 -o raman
    """
    from hsu_cli import api

    with progress_bar(options.get("method", "unmix"), quiet) as progress:
        record = api.unmix_to_folder(
            flags.expand_paths(cubes),
            output,
            overwrite=overwrite,
            resume=resume,
            shared_endmembers=shared_endmembers,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(record, output, as_json, quiet)
