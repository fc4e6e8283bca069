"""The pictures of a comparison: methods against materials, and error against time."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.numerics.subspace import unit_columns
from hsu_cli.report import style
from hsu_cli.report.charts import spectrum_line
from hsu_cli.report.comparison_content import MethodColumn, SceneFigures

# Logarithmic axes cannot show zero, so smaller values are drawn at these.
_MIN_SECONDS = 1e-4
_MIN_ERROR = 1e-8


def draw_pictures(folder: Path, scene: SceneFigures) -> None:
    """Write maps.png, spectra.png and, if there are curves, error_vs_time.png."""
    truth = scene.true_endmembers
    draw_maps(folder / "maps.png", scene.all_columns, scene.names)
    columns = scene.columns if truth is None else scene.all_columns
    draw_spectra(folder / "spectra.png", columns, scene.names, scene.bands, truth)
    if scene.errors:
        against = "the method's own last" if truth is None else "the reference"
        label = f"MSE of the endmembers against {against}"
        draw_errors(folder / "error_vs_time.png", scene.errors, label)


def draw_maps(path: Path, columns: Sequence[MethodColumn], names: Sequence[str]) -> None:
    """Draw a grid of maps, with a column for each method and a row for each material."""
    labelled_maps = [(column.label, column.maps) for column in columns if column.maps is not None]
    rows, cols = labelled_maps[0][1].shape[1:]
    panel_height = 1.5 * style.panel_aspect(rows, cols)
    with style.figure_style([*names, *(column.label for column in columns)]):
        figure = Figure((1.5 * len(labelled_maps) + 1.2, panel_height * len(names) + 0.7))
        grid = figure.subplots(len(names), len(labelled_maps), squeeze=False)
        for panels, (label, maps) in zip(grid.T, labelled_maps, strict=True):
            panels[0].set_title(_wrap_label(label))
            images = [style.show_map(axes, image) for axes, image in zip(panels, maps, strict=True)]
        for axes, name in zip(grid[:, 0], names, strict=True):
            axes.set_ylabel(style.wrap_name(style.drawable_text(name), 18))
        figure.colorbar(images[0], ax=grid, label="Abundance", shrink=0.7, pad=0.01, aspect=30)
        figure.savefig(path, dpi=130)


def draw_spectra(
    path: Path,
    columns: Sequence[MethodColumn],
    names: Sequence[str],
    bands: Bands,
    truth: Array | None,
) -> None:
    """Draw a grid of spectra at unit length, each over the reference's in grey."""
    with style.figure_style([*names, *(column.label for column in columns)]):
        figure = Figure((1.7 * len(columns) + 0.8, 1.25 * len(names) + 0.8))
        grid = figure.subplots(len(names), len(columns), squeeze=False, sharex=True, sharey="row")
        for panels, column in zip(grid.T, columns, strict=True):
            panels[0].set_title(_wrap_label(column.label))
            for index, axes in enumerate(panels):
                for spectra, colour in (
                    (truth, "#AAAAAA"),
                    (column.endmembers, style.series_colour(index)),
                ):
                    if spectra is not None:
                        values = unit_spectrum(spectra, index)
                        axes.plot(*spectrum_line(bands, values), color=colour, linewidth=1.1)
        for axes, name in zip(grid[:, 0], names, strict=True):
            axes.set(ylabel=style.wrap_name(style.drawable_text(name), 16), yticks=[])
        figure.supxlabel(bands.axis_label, fontsize=9)
        figure.savefig(path, dpi=130)


def _wrap_label(label: str) -> str:
    """Wrap a method's label to a panel's width. Nothing is cut, since it ends with the preset."""
    return textwrap.fill(style.drawable_text(label), 17)


def unit_spectrum(spectra: Array, index: int) -> Array:
    """Return one of the spectra at unit length, with its missing values still missing."""
    scaled = unit_columns(np.nan_to_num(spectra))[:, index]
    return np.where(np.isfinite(spectra[:, index]), scaled, np.nan)


def error_curve(points: Sequence[tuple[float, float]]) -> Array:
    """Return the seconds and the errors (2, points), raised to where logarithmic axes show them."""
    return np.asarray(np.maximum(np.transpose(points), [[_MIN_SECONDS], [_MIN_ERROR]]))


def draw_errors(
    path: Path, traces: Mapping[str, Sequence[tuple[float, float]]], label: str
) -> None:
    """Draw each method's error against the seconds that it had taken."""
    with style.figure_style(traces):
        figure = Figure((7.5, 4))
        axes = figure.subplots()
        for index, trace in enumerate(traces.values()):
            seconds, errors = error_curve(trace)
            axes.loglog(seconds, errors, marker="o", markevery=[-1], **style.line_style(index))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.set(xlabel="Seconds", ylabel=label)
        # The leading blank keeps a name that starts with an underscore, which a legend would skip.
        names = [" " + style.drawable_text(name) for name in traces]
        figure.legend(axes.lines, names, loc="outside right upper")
        figure.savefig(path, dpi=150)
