"""A result's fractions against a reference's."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from hsu_cli.base.arrays import Array
from hsu_cli.report import style


def draw_scatter(
    path: Path, kind: str, materials: Sequence[Mapping[str, Any]], truth: Array, found: Array
) -> None:
    """Draw a panel for each matched material, from its row of `truth` and of `found`."""
    across = min(len(materials), max(math.ceil(math.sqrt(len(materials))), 4))
    down, few = -(-len(materials) // across), truth.shape[1] < 1000
    with style.styled():
        figure = Figure((2.6 * across + 0.4, 2.9 * down + 0.3))
        for index, material in enumerate(materials):
            axes = figure.add_subplot(down, across, index + 1, aspect="equal")
            axes.plot([0, 1], [0, 1], color="#999999", linewidth=0.8)
            look: Any = {"s": 12, "alpha": 0.7} if few else {"s": 3, "alpha": 0.2}
            ink = style.colour(index)
            axes.scatter(truth[index], found[index], color=ink, lw=0, rasterized=True, **look)
            text = "MAE {abundance_mae:.3f}, bias {abundance_bias:+.3f}".format(**material)
            if (explained := material["abundance_r2"]) is not None:
                text += f", R\N{SUPERSCRIPT TWO} {explained:.2f}"
            names = dict.fromkeys([material["truth"], material["match"]])
            title = f"{style.short(' / '.join(names), 32)}\n{text}"
            axes.set(title=title, xlim=(-0.03, 1.03), ylim=(-0.03, 1.03))
        figure.supxlabel("Reference fraction", fontsize=9)
        figure.supylabel("Result", fontsize=9)
        figure.savefig(path, format=kind, dpi=200)
