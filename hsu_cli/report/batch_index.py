"""A batch's `index.html`: each scene's class map, cover and warnings, and the cover over time."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from operator import itemgetter
from os import fsencode
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line
from hsu_cli.report.html import write_page
from hsu_cli.results.comparable import group_by_grid, model_fingerprints
from hsu_cli.results.cover import measure_cover
from hsu_cli.results.stored import StoredResult, open_result
from hsu_cli.results.windows import read_preview

_THUMBNAIL_SIDE = 120  # Pixels.
_DATE_LABEL_WIDTH = 0.21  # As a share of the chart's axis. Closer dates would overlap.


def write_index(path: Path, folder: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the page for the rows of a batch's summary, by date, with undated scenes last."""
    results = {row["scene"]: open_result(folder / row["scene"]) for row in rows if not row["error"]}
    scenes = [
        row if row["error"] else {**row, **_describe_scene(results[row["scene"]])} for row in rows
    ]
    dated = sorted((scene for scene in scenes if scene.get("date")), key=itemgetter("date"))
    undated = [scene for scene in scenes if not scene.get("date")]
    charted = _largest_series(list(results.values()))
    write_page(
        path,
        "index.html",
        title=folder.name or "Batch",
        scenes=dated + undated,
        cover_chart=_cover_chart(charted) if _count_dates(charted) > 1 else None,
        has_dates=_count_dates(results.values()) > 1,
        uncharted=len(dated) - sum(bool(result.date) for result in charted),
    )


def _describe_scene(result: StoredResult) -> dict[str, Any]:
    """Return what the page shows of one result folder."""
    assert result.maps
    assert result.folder
    maps = read_preview(result.maps, _THUMBNAIL_SIDE)
    colours = result.colours
    page = "report.html" if "report.html" in result.listed_files else "run.json"
    return {
        "date": result.date,
        "link": f"./{quote(fsencode(result.folder.name))}/{page}",
        "map": pictures.data_url(pictures.class_picture(maps, colours)),
        "covers": [
            {**material, "colour": colour}
            for material, colour in zip(result.record["materials"], colours, strict=True)
        ],
        "warnings": result.record["warnings"],
    }


def _count_dates(results: Iterable[StoredResult]) -> int:
    return len({result.date for result in results} - {None})


def _largest_series(results: Sequence[StoredResult]) -> list[StoredResult]:
    """Return the results of the one model that mapped the most dates."""
    if _count_dates(results) < 2:
        return []
    by_model: dict[object, list[StoredResult]] = {}
    for result in results:
        for fingerprint in model_fingerprints(result):
            by_model.setdefault((fingerprint, result.spectra.names), []).append(result)
    return max(by_model.values(), key=_count_dates)


def _cover_chart(results: Sequence[StoredResult]) -> Chart:
    """Chart each material's cover by date, as `hsu stats` gives it."""
    points = [
        (date.fromisoformat(result.date).toordinal(), cover.fractions[0])
        for _, grid in group_by_grid(results)
        for result, cover in zip(grid.results, measure_cover(grid), strict=True)
        if result.date
    ]
    points.sort(key=itemgetter(0))
    days = np.array([day for day, _ in points])
    percentages = 100 * np.transpose([fractions for _, fractions in points])
    materials = zip(results[0].spectra.names, results[0].colours, percentages, strict=True)
    lines = [
        Line(days, values, pictures.line_colour(colour), name=name)
        for name, colour, values in materials
    ]
    lines += [line.dots for line in lines]
    return Chart(lines, "Date", "Cover, %", custom_x_ticks=_date_ticks(np.unique(days).tolist()))


def _date_ticks(days: Sequence[int]) -> list[tuple[float, str]]:
    """Return a tick for each day, labelled for the first, the last and all that have room."""
    room = _DATE_LABEL_WIDTH * (days[-1] - days[0])
    labelled = [days[0], days[-1]]
    for day in days:
        if all(abs(day - other) >= room for other in labelled):
            labelled.append(day)
    return [(day, str(date.fromordinal(day)) if day in labelled else "") for day in days]
