"""Tables of cover, by zone and date."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from hsu_cli.analysis.stats import Grouping, open_zones, tabulate_cover
from hsu_cli.api.arguments import PathLike, optional_path, result_or_path
from hsu_cli.api.urls import refuses_urls
from hsu_cli.io.python.images import cube_labels
from hsu_cli.pipeline.result import Result


@refuses_urls
def stats(
    results: Result | PathLike | Iterable[Result | PathLike],
    *,
    zones: Any = None,
    by: str | None = None,
    objects: bool = False,
    seen_only: bool = False,
    truth: Any = None,
    classes: str | None = None,
    output: PathLike | None = None,
    overwrite: bool = False,
) -> list[dict[str, Any]]:
    """Tabulate each material's mean fraction and area, as `hsu stats` does.

    Parameters
    ----------
    results
        A `Result`, its folder or a batch's folder, or a list of these.
    zones
        Any path that `--zones` takes; polygons with a `__geo_interface__`; or an array (rows, cols)
        of whole numbers. A DataArray is aligned by its coordinates.
    truth
        A random sample of plots: any path that `--truth` takes, or a DataFrame or its rows.
    by, objects, seen_only, classes, output, overwrite
        As the flags of these names.

    Returns
    -------
    list of dict
        A row for each result, zone and material, ready for `pandas.DataFrame`.
    """
    listed = [results] if isinstance(results, str) or not isinstance(results, Iterable) else results
    sources = list(map(result_or_path, listed))
    labels = None
    first = sources[0] if sources else None
    if isinstance(first, Result) and first.cube is not None and not first.georeference:
        options = first.record["request"]["options"]
        labels = cube_labels(first.cube, options["band_axis"], options.get("date"))
    grouping = Grouping(None if zones is None else open_zones(zones), by, objects, labels)
    return tabulate_cover(
        sources, grouping, optional_path(output), overwrite, seen_only, truth, classes
    )
