"""The picture and the page of a change: before, after and their difference, side by side."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure
from PIL import Image

from hsu_cli.report import pictures, style
from hsu_cli.report.change.preview import ChangePreview
from hsu_cli.report.html import write_page

_CHANGE_SCALE = ("#8C510A", "#D8B365", "#F7F7F7", "#5AB4AC", "#01665E")  # From loss to gain.
_CHANGED_SCALE = ("#F7F7F7", "#C51B7D")
_MAX_DRAWN_MATERIALS = 8  # The picture has those that changed most. The page has all.
_MAX_TABLE_ROWS = 500  # On the page. change.csv has all.
_PANEL_INCHES = 3
_DPI = 150


def write_change_report(
    folder: Path, preview: ChangePreview, colours: Sequence[str], record: Mapping[str, Any]
) -> None:
    """Write `change.png` and `report.html`."""
    difference = preview.after - preview.before
    # One scale serves all materials. It is never so narrow that noise would look like change.
    min_top = 2 * max(record["thresholds"])
    top = min(float(np.nanmax(np.abs(difference), initial=min_top)), 1)
    materials = []
    for index, (name, colour) in enumerate(zip(record["materials"], colours, strict=True)):
        scale = pictures.material_scale(colour)
        panels = [
            pictures.scale_picture(preview.before[index], scale),
            pictures.scale_picture(preview.after[index], scale),
            pictures.scale_picture((difference[index] / top + 1) / 2, _CHANGE_SCALE),
        ]
        materials.append({"name": name, "colour": colour, "scale": scale, "panels": panels})
    changed = pictures.scale_picture(preview.changed, _CHANGED_SCALE)
    titles = [_date_title("Before", record["before"]), _date_title("After", record["after"])]
    titles.append("Change")
    most_changed = np.argsort(-np.nansum(np.abs(difference), axis=(1, 2)))[:_MAX_DRAWN_MATERIALS]
    drawn = [materials[index] for index in sorted(most_changed)]
    _draw_picture(folder / "change.png", drawn, changed, titles, top)
    write_page(
        folder / "report.html",
        "change.html",
        title="Change",
        record=record,
        titles=titles,
        materials=materials,
        changed=changed,
        data_url=pictures.data_url,
        folding_note=pictures.folding_note(preview.changed.shape),
        change_scale=_CHANGE_SCALE,
        top=top,
        rows=record["table"][:_MAX_TABLE_ROWS],
    )


def _date_title(word: str, result: Mapping[str, Any]) -> str:
    return f"{word}, {result['date']}" if result["date"] else word


def _draw_picture(
    path: Path,
    materials: Sequence[Mapping[str, Any]],
    changed: Image.Image,
    titles: Sequence[str],
    top: float,
) -> None:
    """Draw a row of three panels for each material, and below them what stands out."""
    row_count = len(materials) + 1
    row_inches = _PANEL_INCHES * style.panel_aspect(changed.height, changed.width)
    with style.figure_style(material["name"] for material in materials):
        figure = Figure(figsize=(4 * _PANEL_INCHES, row_count * row_inches))
        grid = figure.subplots(row_count, 3)
        for axes in grid.flat:
            axes.set(xticks=[], yticks=[], frame_on=False)
        for row, material in zip(grid[:-1], materials, strict=True):
            for axes, panel in zip(row, material["panels"], strict=True):
                axes.imshow(panel.convert("RGB"))
            row[0].set_ylabel(style.wrap_name(style.drawable_text(material["name"])))
            figure.colorbar(_colour_key(material["scale"], 0, 1), ax=row[1], label="Fraction")
            figure.colorbar(_colour_key(_CHANGE_SCALE, -top, top), ax=row[2], label="Change")
        for axes, title in zip(grid[0], titles, strict=True):
            axes.set_title(title)
        grid[-1, 2].imshow(changed.convert("RGB"))
        grid[-1, 2].set_title("Where the change stands out")
        figure.savefig(path, dpi=_DPI)


def _colour_key(stops: Sequence[str], low: float, high: float) -> ScalarMappable:
    return ScalarMappable(Normalize(low, high), LinearSegmentedColormap.from_list("", list(stops)))
