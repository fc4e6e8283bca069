"""`hsu compare`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

from hsu_cli.base.notes import log
from hsu_cli.commands import flags
from hsu_cli.commands.console import print_json, print_table, progress_bar
from hsu_cli.options.request import COMPARE_OPTIONS
from hsu_cli.report.comparison_table import comparison_table


@flags.with_options(COMPARE_OPTIONS)
def compare(
    *,
    cube: flags.CubePath,
    output: flags.OutputFolder,
    truth: flags.OptionalTruth = None,
    methods: Annotated[
        str | None,
        flags.option(
            metavar="A,B",
            help="Methods, as for hsu unmix. Add :paper or :auto to a GradPAPA variant for that "
            "preset. all is the ten that need no given spectra, with both presets: twelve runs. "
            "Default: spa,gradpapa-lr,gradpapa-nn; with known spectra, fcls "
            "for spa; with --classes, bundles,mesma,fcls.",
        ),
    ] = None,
    results: Annotated[
        list[Path] | None,
        flags.option("--result", metavar="DIR", help="Also score this result folder; repeatable."),
    ] = None,
    trials: Annotated[
        int, flags.option(metavar="N", min=1, max=10_000, help="Seeds for each method. Default: 1.")
    ] = 1,
    options: dict[str, Any],
    jobs: flags.Jobs = 1,
    scheduler: flags.Scheduler = None,
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    verbose: flags.Verbose = False,
) -> None:
    """Run several methods on one cube, and set their answers side by side.

    Writes the table as compare.csv, .json and .md; grids of maps and of spectra; error against
    time; and each method's first result. With a truth, R defaults to the truth's. Without one, the
    table has the misfit and how far the methods agree. A method that cannot hold known spectra
    finds its own.

    \b
    Examples:
      hsu compare sample_data/scene.hdr --truth sample_data/truth -o comparison
      hsu compare sample_data/scene.hdr --methods vca,gradpapa-nn:paper --trials 2 -o two
    """
    from hsu_cli import api

    with progress_bar("compare", quiet) as progress:
        record = api.compare(
            cube,
            output,
            methods=methods,
            truth=truth,
            results=results or (),
            trials=trials,
            overwrite=overwrite,
            jobs=jobs,
            scheduler=scheduler,
            progress=progress,
            **options,
        )
    if as_json:
        print_json(record)
    else:
        print_table(*comparison_table(record))
    log.info("Wrote the comparison to %s", output)
