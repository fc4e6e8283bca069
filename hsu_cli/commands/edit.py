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
            help="Say what lies at a pixel; repeatable. Rows and columns count from 0 in the "
            "cube's whole file. Label at least two classes, each at several spots.",
            common=True,
        ),
    ] = None,
    labels: Annotated[
        Path | None,
        flags.option(
            "--labels",
            metavar="PATH",
            help="Read labels from a file, such as RESULT's spots.csv with its column 'class' "
            "filled in. Any CSV or vector file of points with that column will do.",
            common=True,
        ),
    ] = None,
    merge: Annotated[
        list[str] | None,
        flags.option(
            "--merge",
            metavar="A,B=NAME",
            help="Make one material of several: 3,5=tree. Its map is the sum of theirs; "
            "repeatable.",
            common=True,
        ),
    ] = None,
    rename: Annotated[
        list[str] | None,
        flags.option(
            "--rename",
            metavar="A=NAME",
            help="Rename a material: 2=water. Repeatable.",
            common=True,
        ),
    ] = None,
    drop: Annotated[
        list[str] | None,
        flags.option(
            "--drop",
            metavar="A,B",
            help="Remove these materials. The maps are solved again without them; repeatable.",
            common=True,
        ),
    ] = None,
    add: Annotated[
        list[str] | None,
        flags.option(
            "--add",
            metavar="NAME=ROW,COL",
            help="Add a pixel's spectrum as a new material. Rows and columns count from 0 in the "
            "cube's whole file; repeatable.",
            common=True,
        ),
    ] = None,
    calibrate: Annotated[
        Path | None,
        flags.option(
            "--calibrate",
            metavar="REFERENCE",
            help="Scale the fractions to match known mixtures. This gives fractions by mass, for "
            "example. For a table of spectra, REFERENCE is a table of each spectrum's name "
            "and fractions. For an image, it is what hsu evaluate takes as --truth.",
            common=True,
        ),
    ] = None,
    cube: Annotated[
        Path | None,
        flags.option(
            "--cube",
            metavar="PATH",
            help="Where the result's cube is now, if it has moved. Default: the path in its "
            "run.json.",
            common=True,
        ),
    ] = None,
    options: dict[str, Any],
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Correct a result: label spots, or merge, rename, drop or add.

    If the materials are right, rename them. If not, label about two dozen spots, and your classes
    become the materials. RESULT's report.html shows spots to label, and writes this command for
    you. Labels add up over edits, and each is tested against the others.

    The other options take a material by its name, or by its number from 1. Labelling, dropping and
    adding read the cube and solve the maps again. Merging and renaming change no other map. RESULT
    is left as it is.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu edit result --label water=0,0 --label soil=0,37 -o labelled
      hsu edit result --labels sample_data/samples.csv -o classes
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
