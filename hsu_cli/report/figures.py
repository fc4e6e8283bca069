"""A result as a Matplotlib figure."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import material_colours
from hsu_cli.base.spectra import Spectra
from hsu_cli.report import style
from hsu_cli.report.charts import spectrum_line
from hsu_cli.report.pictures import ink


def draw_result(new_figure: Callable[..., Figure], spectra: Spectra, maps: Array) -> Figure:
    """Return a figure of the maps, or of each spectrum's fractions (R, N), over the endmembers."""
    count = len(maps)
    across = min(count, max(4, math.ceil(math.sqrt(count))))
    side = 9 / max(across, 3) * float(np.clip(maps.shape[1] / maps.shape[-1], 0.3, 1.5))
    height = 2.5 if maps.ndim == 2 else -(-count // across) * (side + 0.3)
    with style.styled():
        figure = new_figure(figsize=(10, height + 3.2), layout="constrained")
        cells = figure.add_gridspec(2, height_ratios=(height, 3.2))
        above, below = figure.add_subfigure(cells[0]), figure.add_subfigure(cells[1])
        if maps.ndim == 2:
            axes, colours = above.subplots(), material_colours(spectra)
            edges, padded = (
                np.arange(maps.shape[1] + 1) - 0.5,
                np.pad(maps, ((0, 0), (0, 1)), "edge"),
            )
            axes.stackplot(edges, np.nan_to_num(padded), colors=colours, step="post", linewidth=0)
            axes.set(xlabel="Row", ylabel="Fraction", xlim=edges[[0, -1]], ylim=(0, 1))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            panels = [above.add_subplot(-(-count // across), across, n + 1) for n in range(count)]
            for axes, name, image in zip(panels, spectra.names, maps, strict=True):
                shown = style.show_map(axes, image)
                axes.set_title(style.short(name))
            above.colorbar(shown, ax=panels, label="Fraction", shrink=0.8)
        axes = below.subplots()
        lines, columns = _plot_spectra(axes, spectra), -(-count // 13)
        axes.legend(lines, _labels(spectra), loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    return figure


def _plot_spectra(axes: Axes, spectra: Spectra) -> list[Line2D]:
    lines = [
        axes.plot(*spectrum_line(spectra.bands, values), lw=1.4, color=ink(colour))[0]
        for values, colour in zip(spectra.values.T, material_colours(spectra), strict=True)
    ]
    axes.set(xlabel=spectra.bands.axis_label, ylabel="Value, in the cube's units")
    axes.set_ylim(bottom=np.nanmin(spectra.values, initial=0))
    return lines


def _labels(spectra: Spectra) -> list[str]:
    return [" " + style.short(name, 28) for name in spectra.names]  # A legend skips '_name'.
