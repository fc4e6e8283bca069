"""A batch's `index.html`: each scene's class map, cover and warnings, and the cover over time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import date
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

_THUMBNAIL = 120


def write_index(path: Path, folder: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Write the page for the rows of a batch's summary."""
    scenes = [{**row, **({} if row["error"] else _scene(folder / row["scene"]))} for row in rows]
    scenes.sort(key=lambda scene: scene.get("date") or "9")
    dated = [scene for scene in scenes if scene.get("date")]
    title = folder.absolute().name
    write_page(path, "index.html", title=title, scenes=scenes, series=_over_time(dated))


def _scene(folder: Path) -> dict[str, Any]:
    result = open_result(folder)
    assert result.maps
    step, colours = (
        preview_stride(result.maps.shape[1:], _THUMBNAIL),
        material_colours(result.spectra),
    )
    tops = range(0, result.maps.shape[1], step)
    maps = np.hstack([read_maps(result.maps, slice(top, top + 1))[..., ::step] for top in tops])
    page = "report.html" if "report.html" in result.listed else "run.json"
    pairs = zip(result.record["materials"], colours, strict=True)
    return {
        "date": result.date,
        "link": f"./{quote(fsencode(folder.name))}/{page}",
        "map": pictures.address(pictures.class_picture(maps, colours)),
        "covers": [{**material, "colour": colour} for material, colour in pairs],
        "warnings": result.record["warnings"],
    }


def _over_time(scenes: Sequence[Mapping[str, Any]]) -> Chart | None:
    """Chart each material's cover by date, if the scenes have the same named materials."""
    days = np.array([date.fromisoformat(scene["date"]).toordinal() for scene in scenes])
    names = {tuple(own["name"] for own in scene["covers"]) for scene in scenes}
    if len(set(days)) < 2 or len(names) > 1:
        return None
    lines = [
        Line(
            days,
            np.array([100 * each["cover"] for each in own]),
            pictures.ink(own[0]["colour"]),
            name=own[0]["name"],
        )
        for own in zip(*(scene["covers"] for scene in scenes), strict=True)
    ]
    marks = np.unique(np.linspace(days.min(), days.max(), 4).round()).tolist()
    return Chart(
        lines, "Date", "Cover, %", marks=[(n, str(date.fromordinal(int(n)))) for n in marks]
    )
