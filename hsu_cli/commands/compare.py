"""`hsu compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import log
from hsu_cli.commands import flags
from hsu_cli.commands.compare_table import print_comparison
from hsu_cli.commands.console import error_fields, print_error, print_json, progress_bar
from hsu_cli.options.declared import validate_option
from hsu_cli.options.methods import METHODS
from hsu_cli.options.request import COMPARE_OPTIONS
from hsu_cli.options.settings import COMPARE_LIMITS, MAX_TRIALS

_METHOD_NAMES = ", ".join(METHODS)


@flags.with_options(COMPARE_OPTIONS)
def compare(
    *,
    context: typer.Context,
    cubes: Annotated[
        list[Path],
        typer.Argument(
            metavar="CUBE...", help="Images, as for hsu unmix; or an experiment's TOML file."
        ),
    ],
    output: flags.OutputFolder,
    truths: Annotated[
        list[Path] | None,
        flags.option(
            "--truth",
            metavar="PATH",
            help="The reference against which to score. PATH is a result folder, a file of "
            "spectra, a raster, or field plots. Give one for all the cubes, or one for each.",
            common=True,
        ),
    ] = None,
    methods: Annotated[
        str | None,
        flags.option(
            metavar="A,B",
            help="Built-in methods, or yours as FILE.py:FUNCTION. The built-in ones are "
            f"{_METHOD_NAMES}. Add :paper or :auto to a GradPAPA variant for that preset. "
            "'all' runs every method that needs no given spectra, and GradPAPA with both "
            "presets. Default: spa,gradpapa-lr,gradpapa-nn; with given spectra, fcls replaces "
            "spa; with --classes, bundles,mesma,fcls.",
            common=True,
        ),
    ] = None,
    results: Annotated[
        list[Path] | None,
        flags.option(
            "--result",
            metavar="[NAME=]PATH",
            help="Also score a result that was made elsewhere. PATH is a result folder, or a MAT "
            "or NPZ file; repeatable. Results with the same NAME count as trials of one "
            "method.",
            common=True,
        ),
    ] = None,
    trials: Annotated[
        int | None,
        flags.option(
            metavar="N",
            min=1,
            max=MAX_TRIALS,
            help="How often to run each method. Each trial has a new seed and new noise. Default: "
            "1.",
            common=True,
        ),
    ] = None,
    snr: Annotated[
        str | None,
        flags.option(
            metavar="DB,DB",
            help="Add white noise at each of these SNRs: 20,30. They are in decibels, and inf adds "
            "none. Default: no added noise.",
            common=True,
        ),
    ] = None,
    time_limit: Annotated[
        float | None,
        flags.option(
            metavar="SECONDS",
            help="Count a trial as failed if it takes longer than this. Default: no limit.",
        ),
    ] = None,
    limits: Annotated[
        list[str] | None,
        flags.option(
            "--max",
            metavar="METRIC=VALUE",
            help="Exit with status 1 if a method's mean is above this, or if a trial fails; "
            f"repeatable. Metrics: {', '.join(COMPARE_LIMITS.names)}.",
        ),
    ] = None,
    resume: Annotated[
        bool,
        flags.option(
            "--resume",
            help="Continue an earlier comparison in this folder. It keeps the trials whose data, "
            "settings and source code are unchanged.",
            common=True,
        ),
    ] = False,
    options: dict[str, Any],
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Run several methods on the same data, and tabulate their errors.

    Writes trials.csv; the summary as compare.csv, .json, .md and .tex; figures; and each method's
    first result. With --truth, -r defaults to its number of materials. Without it, the table has
    the misfit and how far the methods agree. With an experiment's file, --methods and --result add
    to it, and other options replace what it says.

    \b
    Examples:
      hsu compare sample_data/scene.hdr --truth sample_data/truth -o comparison
      hsu compare sample_data/scene.hdr --methods spa,vca --snr 20,30 -o noisy
    """
    from hsu_cli import api

    with progress_bar("compare", quiet) as progress:
        record = api.compare(
            flags.expand_paths(cubes),
            output,
            methods=methods,
            truth=flags.expand_paths(truths) if truths else None,
            results=results or (),
            trials=trials,
            snr=snr,
            time_limit=time_limit,
            limits=validate_option(COMPARE_LIMITS, limits or []),
            overwrite=overwrite,
            resume=resume,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            command=context.obj,
            **options,
        )
    exceeded = record["exceeded"]
    if as_json and exceeded:
        print_json(record | error_fields(" ".join(exceeded), "limit-exceeded"))
    elif as_json:
        print_json(record)
    else:
        print_comparison(record)
    log.info("Wrote the comparison to %s", output)
    for message in exceeded:
        print_error(message)
    if exceeded:
        raise typer.Exit(1)
