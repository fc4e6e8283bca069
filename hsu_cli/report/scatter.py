"""Scatter plots of a result's fractions against a reference's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hsu_cli.base.arrays import Array
from hsu_cli.report import style

_DENSE_POINTS = 1000  # From this many on, the points are small and faint, so their density shows.


def draw_scatter(
    path: Path,
    file_format: str,
    materials: Sequence[Mapping[str, Any]],
    truth: Array,
    estimates: Array,
) -> None:
    """Draw a panel for each matched material, from its row of `truth` and of `estimates`."""
    rows, cols = style.panel_grid(len(materials))
    size, opacity = (12, 0.7) if truth.shape[1] < _DENSE_POINTS else (3, 0.2)
    with style.figure_style():
        figure = Figure((2.6 * cols + 0.4, 2.9 * rows + 0.3))
        for index, material in enumerate(materials):
            axes = figure.add_subplot(rows, cols, index + 1, aspect="equal")
            axes.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
            axes.scatter(
                truth[index],
                estimates[index],
                s=size,
                color=style.series_colour(index),
                alpha=opacity,
                lw=0,
                rasterized=True,
            )
            axes.set(title=_panel_title(material), xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        figure.supxlabel("Reference fraction", fontsize=9)
        figure.supylabel("Result", fontsize=9)
        figure.savefig(path, format=file_format, dpi=200)


def _panel_title(material: Mapping[str, Any]) -> str:
    """Return the material's name in the reference and in the result, above its scores."""
    names = dict.fromkeys([material["truth"], material["match"]])
    scores = "MAE {abundance_mae:.3f}, bias {abundance_bias:+.3f}".format(**material)
    if (r_squared := material["abundance_r2"]) is not None:
        scores += f", R\N{SUPERSCRIPT TWO} {r_squared:.2f}"
    return f"{style.wrap_name(' / '.join(names), 32)}\n{scores}"
