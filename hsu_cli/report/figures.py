"""A result as a Matplotlib figure."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.report import style
from hsu_cli.report.charts import VALUE_LABEL, spectrum_line
from hsu_cli.report.pictures import line_colour

_SPECTRA_HEIGHT = 3.2  # Inches, as are the other sizes here.
_FRACTIONS_HEIGHT = 2.5
_LEGEND_ROWS = 13  # As many as fit beside the spectra.


def draw_result(
    new_figure: Callable[..., Figure], spectra: Spectra, maps: Array, colours: Sequence[str]
) -> Figure:
    """Return a figure with the abundances above and the endmembers below.

    `maps` is (R, rows, cols) for an image, or (R, N) for a table of spectra.
    """
    is_table = maps.ndim == 2
    grid_rows, grid_cols = style.panel_grid(len(maps))
    map_height = 9 / max(grid_cols, 3) * float(np.clip(maps.shape[1] / maps.shape[-1], 0.3, 1.5))
    height = _FRACTIONS_HEIGHT if is_table else grid_rows * (map_height + 0.3)
    with style.figure_style():
        figure = new_figure(figsize=(10, height + _SPECTRA_HEIGHT), layout="constrained")
        cells = figure.add_gridspec(2, height_ratios=(height, _SPECTRA_HEIGHT))
        above = figure.add_subfigure(cells[0])
        below = figure.add_subfigure(cells[1])
        if is_table:
            _plot_fractions(above, maps, colours)
        else:
            _plot_maps(above, spectra, maps)
        _plot_spectra(below, spectra, colours)
    return figure


def _plot_fractions(figure: SubFigure, fractions: Array, colours: Sequence[str]) -> None:
    """Draw the fractions of each row of a table as a stacked bar."""
    axes = figure.subplots()
    edges = np.arange(fractions.shape[1] + 1) - 0.5
    at_edges = np.nan_to_num(np.pad(fractions, ((0, 0), (0, 1)), "edge"))
    axes.stackplot(edges, at_edges, colors=colours, step="post", linewidth=0)
    axes.set(xlabel="Row", ylabel="Fraction", xlim=edges[[0, -1]], ylim=(0, 1))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _plot_maps(figure: SubFigure, spectra: Spectra, maps: Array) -> None:
    grid = style.panel_grid(len(maps))
    panels = [figure.add_subplot(*grid, index + 1) for index in range(len(maps))]
    for axes, name, fractions in zip(panels, spectra.names, maps, strict=True):
        image = style.show_map(axes, fractions)
        axes.set_title(style.wrap_name(name))
    figure.colorbar(image, ax=panels, label="Fraction", shrink=0.8)


def _plot_spectra(figure: SubFigure, spectra: Spectra, colours: Sequence[str]) -> None:
    axes = figure.subplots()
    lines = [
        axes.plot(*spectrum_line(spectra.bands, values), lw=1.4, color=line_colour(colour))[0]
        for values, colour in zip(spectra.values.T, colours, strict=True)
    ]
    axes.set(xlabel=spectra.bands.axis_label, ylabel=VALUE_LABEL)
    axes.set_ylim(bottom=np.nanmin(spectra.values, initial=0))
    # The leading blank keeps a name that starts with an underscore, which a legend would skip.
    labels = [" " + style.wrap_name(name, 28) for name in spectra.names]
    columns = math.ceil(len(lines) / _LEGEND_ROWS)
    axes.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
