"""A batch's `index.html`: each scene's class map, cover and warnings, and the cover over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
from operator import itemgetter
from os import fsencode
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from hsu_cli.base.colours import material_colours
from hsu_cli.base.layout import preview_stride
from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line
from hsu_cli.report.html import write_page
from hsu_cli.results.stored import open_result, read_maps

_THUMBNAIL_SIDE = 120  # Pixels.
_DATE_TICKS = 4  # More dates than this would overlap on the chart's axis.


def write_index(path: Path, folder: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the page for the rows of a batch's summary, by date, with undated scenes last."""
    scenes = [
        row if row["error"] else {**row, **_describe_scene(folder / row["scene"])} for row in rows
    ]
    dated = sorted((scene for scene in scenes if scene.get("date")), key=itemgetter("date"))
    undated = [scene for scene in scenes if not scene.get("date")]
    write_page(
        path,
        "index.html",
        title=folder.name or "Batch",
        scenes=dated + undated,
        cover_chart=_cover_chart(dated),
    )


def _describe_scene(folder: Path) -> dict[str, Any]:
    """Return what the page shows of one result folder."""
    result = open_result(folder)
    assert result.maps
    step = preview_stride(result.maps.shape[1:], _THUMBNAIL_SIDE)
    rows = range(0, result.maps.shape[1], step)
    maps = np.hstack([read_maps(result.maps, slice(row, row + 1))[..., ::step] for row in rows])
    colours = material_colours(result.spectra)
    page = "report.html" if "report.html" in result.listed_files else "run.json"
    return {
        "date": result.date,
        "link": f"./{quote(fsencode(folder.name))}/{page}",
        "map": pictures.data_url(pictures.class_picture(maps, colours)),
        "covers": [
            {**material, "colour": colour}
            for material, colour in zip(result.record["materials"], colours, strict=True)
        ],
        "warnings": result.record["warnings"],
    }


def _cover_chart(scenes: Sequence[Mapping[str, Any]]) -> Chart | None:
    """Chart each material's cover by date, if the scenes have the same named materials."""
    days = np.array([date.fromisoformat(scene["date"]).toordinal() for scene in scenes])
    name_lists = {tuple(material["name"] for material in scene["covers"]) for scene in scenes}
    if len(set(days)) < 2 or len(name_lists) > 1:
        return None
    lines = []
    for series in zip(*(scene["covers"] for scene in scenes), strict=True):
        percentages = np.array([100 * material["cover"] for material in series])
        colour = pictures.line_colour(series[0]["colour"])
        lines.append(Line(days, percentages, colour, name=series[0]["name"]))
    tick_days = np.unique(np.linspace(days.min(), days.max(), _DATE_TICKS).round()).tolist()
    ticks = [(day, str(date.fromordinal(int(day)))) for day in tick_days]
    return Chart(lines, "Date", "Cover, %", custom_x_ticks=ticks)
