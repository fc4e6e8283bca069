"""`hsu estimate-r`."""

from __future__ import annotations

from typing import Annotated, Any

from hsu_cli.base.notes import log
from hsu_cli.commands import flags
from hsu_cli.commands.console import format_cell, print_json
from hsu_cli.options.request import COUNT_OPTIONS
from hsu_cli.options.settings import Estimator


@flags.with_options(COUNT_OPTIONS)
def estimate_r(
    *,
    cube: flags.CubePath,
    method: Annotated[
        Estimator,
        flags.option(
            metavar="NAME", help="auto (the default), hysime, sd-somp, hfc or nwhfc.", common=True
        ),
    ] = "auto",
    options: dict[str, Any],
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Estimate the number of materials.

    Prints the number alone, and the evidence on standard error. The default method counts
    materials. The others count the dimensions of the signal, of which a real scene has many more.

    \b
    Examples:
      hsu estimate-r sample_data/scene.hdr
      hsu estimate-r sample_data/scene.hdr --method hysime --json
    """
    from hsu_cli import api

    estimate = vars(api.estimate_r(cube, method, **options))
    counts = (f"{name} {format_cell(count)}" for name, count in estimate["estimates"].items())
    misfits = (f"{row['materials']}: {row['misfit']:.2%}" for row in estimate["misfit"])
    log.info("Counts: %s", ", ".join(counts))
    log.info("Misfit by R: %s", ", ".join(misfits))
    if as_json:
        print_json(estimate)
    else:
        print(estimate["materials"])
