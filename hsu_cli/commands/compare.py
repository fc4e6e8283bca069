"""`hsu compare`."""

from __future__ import annotations

from typing import Annotated, Any

from hsu_cli.commands import options as o
from hsu_cli.commands.console import print_json, print_table, progress_bar
from hsu_cli.methods import METHODS, find_method
from hsu_cli.settings import InputOptions, Settings


@o.reads_cube
@o.solves
def compare(
    *,
    cube: o.CubePath,
    output: o.Folder,
    truth: o.OptionalTruth = None,
    materials: o.Materials = None,
    methods: Annotated[str, o.option(metavar="A,B", help="The methods, or all.")] = "all",
    trials: Annotated[int, o.option(metavar="N", min=1, help="Seeds a method. Default: 1.")] = 1,
    solver: dict[str, Any],
    options: InputOptions,
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Run several methods on one cube.

    \b
    Examples:
      hsu compare sample_data/scene.hdr --truth sample_data/truth -o comparison
    """
    from hsu_cli.workflows.compare import compare_file
    from hsu_cli.workflows.job import Job

    names = list(METHODS) if methods == "all" else [find_method(n).name for n in methods.split(",")]
    job = Job(materials=o.parse_materials(materials), settings=Settings(**solver), options=options)
    with progress_bar("compare", quiet) as progress:
        record = compare_file(
            cube,
            output,
            job,
            names,
            truth=truth,
            trials=trials,
            overwrite=overwrite,
            progress=progress,
        )
    if as_json:
        print_json(record)
    else:
        keys = [key for key in record["results"][0] if not key.endswith("_std")]
        print_table(keys, ([row.get(key) for key in keys] for row in record["results"]))
