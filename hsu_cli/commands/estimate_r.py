"""`hsu estimate-r`."""

from __future__ import annotations

from typing import Annotated, Any

from hsu_cli.base.notes import log
from hsu_cli.commands import flags as o
from hsu_cli.commands.console import figure, print_json
from hsu_cli.options.request import COUNT_OPTIONS
from hsu_cli.options.settings import Estimator


@o.takes(COUNT_OPTIONS)
def estimate_r(
    *,
    cube: o.CubePath,
    method: Annotated[
        Estimator, o.option(metavar="NAME", help="auto (default), hysime, sd-somp, hfc or nwhfc.")
    ] = "auto",
    options: dict[str, Any],
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Estimate the number of materials.

    Prints the number alone; the evidence goes to standard error. The default counts materials. The
    other methods count signal dimensions, which on real scenes are many more.

    \b
    Examples:
      hsu estimate-r sample_data/scene.hdr
      hsu estimate-r sample_data/scene.hdr --method hysime --json
    """
    from hsu_cli import api

    answer = vars(api.estimate_r(cube, method, **options))
    counts = (f"{name} {figure(count)}" for name, count in answer["estimates"].items())
    misfits = (f"{row['materials']}: {row['misfit']:.2%}" for row in answer["misfit"])
    log.info("Counts: %s", ", ".join(counts))
    log.info("Misfit by R: %s", ", ".join(misfits))
    if as_json:
        print_json(answer)
    else:
        print(answer["materials"])
