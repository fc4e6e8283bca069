"""The change between two results."""

from __future__ import annotations

from typing import Any

from hsu_cli.analysis.change.run import write_change
from hsu_cli.analysis.stats import Grouping, open_zones
from hsu_cli.api.arguments import PathLike, as_path
from hsu_cli.api.urls import refuses_urls
from hsu_cli.io.python.images import cube_labels
from hsu_cli.options.request import Request
from hsu_cli.pipeline.result import Result
from hsu_cli.results.stored import StoredResult, open_result


@refuses_urls
def change(
    before: Result | PathLike,
    after: Result | PathLike,
    *,
    output: PathLike,
    zones: Any = None,
    by: str | None = None,
    report: bool = True,
    memory: int | str | None = None,
    overwrite: bool = False,
    command: str | None = None,
) -> dict[str, Any]:
    """Map and tabulate the change between two results of one model, as `hsu change` does.

    Parameters
    ----------
    before, after
        Each a `Result` or its folder. The change is on the grid of `before`.
    zones, by
        As for `stats`.
    output, report, memory, overwrite, command
        As for `unmix_to_folder`.

    Returns
    -------
    dict
        The content of `change.json`, whose `table` has a row for each zone and material.
    """
    request = Request.from_keywords(memory=memory, report=report)
    labels = None
    if isinstance(before, Result) and before.cube is not None and not before.georeference:
        options = before.record["request"]["options"]
        labels = cube_labels(before.cube, options["band_axis"], options.get("date"))
    return write_change(
        _open_result(before),
        _open_result(after),
        Grouping(None if zones is None else open_zones(zones), by, cube_labels=labels),
        as_path(output),
        overwrite=overwrite,
        report=request.report,
        budget=request.memory,
        command=command,
    )


def _open_result(result: Result | PathLike) -> StoredResult:
    return result.stored if isinstance(result, Result) else open_result(as_path(result))
