"""`hsu estimate-r`."""

from __future__ import annotations

from hsu_cli.commands import options as o
from hsu_cli.commands.console import print_json
from hsu_cli.settings import InputOptions


@o.reads_cube
def estimate_r(
    *, cube: o.CubePath, options: InputOptions, as_json: o.Json = False, quiet: o.Quiet = False
) -> None:
    """Estimate the number of materials.

    \b
    Examples:
      hsu estimate-r sample_data/scene.hdr
    """
    from hsu_cli.workflows.count import count_file

    answer = count_file(cube, options)
    if as_json:
        print_json(answer)
    else:
        print(answer["materials"])
