"""`hsu edit`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.commands import flags
from hsu_cli.commands.console import progress_bar
from hsu_cli.commands.summary import print_run
from hsu_cli.options.request import EDIT_OPTIONS


@flags.with_options(EDIT_OPTIONS)
def edit(
    *,
    context: typer.Context,
    result: flags.ResultPath,
    output: flags.OutputFolder,
    label: Annotated[
        list[str] | None,
        flags.option(
            "--label",
            metavar="CLASS=ROW,COL",
            help="Say what a pixel is, counted from 0; repeatable. The classes become the "
            "materials.",
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        flags.option(
            "--labels",
            metavar="PATH",
            help="Labels from a file: RESULT's spots.csv with its column class filled in, or "
            "other points with that column.",
        ),
    ] = None,
    merge: Annotated[
        list[str] | None,
        flags.option(
            "--merge", metavar="A,B=NAME", help="Make one material of several; repeatable."
        ),
    ] = None,
    rename: Annotated[
        list[str] | None,
        flags.option("--rename", metavar="A=NAME", help="Rename a material; repeatable."),
    ] = None,
    drop: Annotated[
        list[str] | None,
        flags.option("--drop", metavar="A,B", help="Solve the maps without these; repeatable."),
    ] = None,
    add: Annotated[
        list[str] | None,
        flags.option(
            "--add",
            metavar="NAME=ROW,COL",
            help="Add the spectrum of a pixel of the cube's file, counted from 0; repeatable.",
        ),
    ] = None,
    calibrate: Annotated[
        Path | None,
        flags.option(
            "--calibrate",
            metavar="REFERENCE",
            help="Scale the fractions to those of known mixtures, such as by mass: a table by "
            "name for spectra, or for an image what evaluate takes as --truth.",
        ),
    ] = None,
    cube: Annotated[
        Path | None,
        flags.option("--cube", metavar="PATH", help="The result's cube, if it has moved."),
    ] = None,
    options: dict[str, Any],
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
) -> None:
    """Label spots, or merge, rename, drop, add or calibrate materials.

    Two dozen labelled spots turn a draft into a map of your classes. RESULT's report and spots.csv
    propose them. Labels add up over edits, and each is tested against the others.

    A material is given by its name or by its number from 1, as they stand in RESULT. A merged map
    is the sum of its parts, and a merge or a rename changes no other map. Only labels, dropping and
    adding need the cube, since they solve the maps again. RESULT is left as it is.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu edit result --rename 1=water --merge 2,3=bare -o merged
      hsu edit merged --drop water --add lake=0,0 -o again
    """
    from hsu_cli import api

    with progress_bar("edit", quiet) as progress:
        record = api.edit(
            result,
            label=label,
            labels=labels,
            merge=merge,
            rename=rename,
            drop=drop,
            add=add,
            calibrate=calibrate,
            cube=cube,
            output=output,
            overwrite=overwrite,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    print_run(record, output, as_json, quiet)
