"""The figures of a comparison for a paper: PDFs one column wide, which also read in grey."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FixedLocator, LogLocator, MaxNLocator, NullFormatter

from hsu_cli.report import style
from hsu_cli.report.charts import spectrum_line
from hsu_cli.report.comparison import error_curve, unit_spectrum
from hsu_cli.report.comparison_content import MethodColumn, SceneFigures
from hsu_cli.report.comparison_table import (
    TITLES,
    Row,
    describe_noise,
    group_rows,
    main_errors,
    shown_figures,
)

# Sizes are in inches.
_WIDTH = 3.5  # A column of a journal that has two.
_GRID_HEIGHT = 8.2  # With its titles and key, a grid so high still fits a journal's page.
_MARGIN = 0.06
_PANEL_GAP = 0.05
_MAX_PANEL_WIDTH = 1.1  # Two materials need no more room than three.
_LEVEL_TICKS_WIDTH = 0.75  # Under a narrower panel, wavelengths would touch unless turned.
_SPECTRUM_HEIGHT = 0.48
_PLOT_HEIGHT = 1.9
_KEY_HEIGHT = 0.45  # Below a grid, for its colour bar or its axis.
_LINE_HEIGHT = 0.125  # Of a line of text.
_LETTER_WIDTH = 0.062  # Of a letter, on average and with some to spare.
_MATERIALS_PER_PAGE = 6  # More would leave a panel under half an inch wide.
_LEGEND_LETTERS = 46  # As many as fit on a line beside the sample of a curve.
_DPI = 400  # Of the maps, which are the only rasters.
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_MARKERS = "osD^vPX<>*ph"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_SHORT_AXIS_RATIO = 100  # A logarithmic axis that spans less may hold only one power of ten.
_REFERENCE_LINE: dict[str, Any] = {"color": "#AAAAAA", "linewidth": 1.8}
_ESTIMATE_LINE: dict[str, Any] = {"color": "black", "linewidth": 0.6}
_RC_PARAMS: Any = {
    "figure.constrained_layout.use": False,  # The grids are laid out in inches.
    "font.size": 7,
    "axes.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "pdf.fonttype": 42,  # TrueType. Publishers refuse the default, which is Type 3.
}


def draw_pdf_figures(
    folder: Path,
    summary: Sequence[Row],
    scenes: Sequence[SceneFigures],
    relevant_figures: Collection[str],
) -> None:
    """Write maps.pdf, spectra.pdf, error_vs_time.pdf and, given two SNRs, error_vs_snr.pdf."""
    labels = list(dict.fromkeys(row["label"] for row in summary))
    has_titles = len(group_rows(summary, "scene", "snr")) > 1
    titled = [(scene, _title(scene) if has_titles else "") for scene in scenes]
    figures = {
        "maps": chain.from_iterable(_map_pages(scene, title) for scene, title in titled),
        "spectra": chain.from_iterable(_spectrum_pages(scene, title) for scene, title in titled),
        "error_vs_time": (
            _time_page(scene, title, labels) for scene, title in titled if scene.errors
        ),
        "error_vs_snr": _snr_pages(summary, relevant_figures, labels),
    }
    names = [name for scene in scenes for name in scene.names]
    with style.figure_style([*labels, *names, *(row["scene"] for row in summary)]):
        mpl.rcParams.update(_RC_PARAMS)
        for name, pages in figures.items():
            _save_pages(folder / f"{name}.pdf", pages)


def _save_pages(path: Path, pages: Iterator[Figure]) -> None:
    """Write the pages, if there are any. With no date, the same figure is the same file."""
    if first_page := next(pages, None):
        with PdfPages(path, metadata={"CreationDate": None}) as file:
            for page in chain([first_page], pages):
                file.savefig(page, dpi=_DPI)


def _title(scene: SceneFigures) -> str:
    return scene.scene if scene.snr is None else f"{scene.scene}, {describe_noise(scene.snr)}"


def _wrap(text: str, width: float = _WIDTH - 2 * _MARGIN) -> str:
    """Wrap text to a width in inches. Nothing is cut, since a label ends with its preset."""
    return textwrap.fill(style.drawable_text(text), int(width / _LETTER_WIDTH))


def _text_height(texts: Iterable[str]) -> float:
    return _LINE_HEIGHT * max(len(text.splitlines()) for text in texts)


def _even_parts(count: int, most: int) -> list[range]:
    """Split the positions up to `count` into the fewest runs of at most `most`, of like lengths."""
    length = math.ceil(count / math.ceil(count / most))
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


def _grid_pages(
    title: str,
    columns: Sequence[MethodColumn],
    names: Sequence[str],
    panel_height: Callable[[float], float],
    draw_panel: Callable[[Axes, MethodColumn, int], None],
) -> Iterator[tuple[Figure, list[Axes]]]:
    """Yield grids with a row for each method and a column for each material, and their last rows.

    A column of a journal is tall and narrow, and there are often more methods than materials.
    """
    title = _wrap(title)
    labels = [_wrap(column.label) for column in columns]
    label_height = _text_height(labels) + _PANEL_GAP
    material_parts = _even_parts(len(names), _MATERIALS_PER_PAGE)
    pitch = min((_WIDTH - 2 * _MARGIN + _PANEL_GAP) / len(material_parts[0]), _MAX_PANEL_WIDTH)
    width = pitch - _PANEL_GAP
    height = panel_height(width)
    row_height = label_height + height
    headings = [_wrap(name, width) for name in names]
    top = _MARGIN + _text_height([title]) + _text_height(headings)
    for materials in material_parts:
        left = (_WIDTH - pitch * len(materials) + _PANEL_GAP) / 2
        for methods in _even_parts(len(columns), max(1, int(_GRID_HEIGHT / row_height))):
            grid_top = _KEY_HEIGHT + row_height * len(methods)
            figure = Figure((_WIDTH, grid_top + top))
            write = partial(figure.text, transform=figure.dpi_scale_trans, va="bottom")
            write(_WIDTH / 2, grid_top + top - _MARGIN, title, ha="center", va="top")
            lefts = [left + pitch * position for position in range(len(materials))]
            for x, material in zip(lefts, materials, strict=True):
                write(x + width / 2, grid_top, headings[material], ha="center", style="italic")
            for position, method in enumerate(methods, start=1):
                y = grid_top - row_height * position
                write(_MARGIN, y + height + _PANEL_GAP / 4, labels[method])
                panels = [_add_axes(figure, x, y, width, height) for x in lefts]
                for axes, material in zip(panels, materials, strict=True):
                    draw_panel(axes, columns[method], material)
            yield figure, panels


def _add_axes(figure: Figure, left: float, bottom: float, width: float, height: float) -> Axes:
    """Add axes at a place that is given in inches."""
    page_height = figure.get_figheight()
    return figure.add_axes(
        (left / _WIDTH, bottom / page_height, width / _WIDTH, height / page_height)
    )


def _map_pages(scene: SceneFigures, title: str) -> Iterator[Figure]:
    def draw_map(axes: Axes, column: MethodColumn, material: int) -> None:
        if column.maps is not None:
            style.show_map(axes, column.maps[material])

    columns = [column for column in scene.all_columns if column.maps is not None]
    rows, cols = next(column.maps.shape[1:] for column in columns if column.maps is not None)
    aspect = style.panel_aspect(rows, cols)
    pages = _grid_pages(title, columns, scene.names, lambda width: width * aspect, draw_map)
    for figure, panels in pages:
        bar = _add_axes(figure, _WIDTH / 3, _KEY_HEIGHT / 2, _WIDTH / 2, _LINE_HEIGHT / 2)
        figure.colorbar(panels[0].images[0], cax=bar, orientation="horizontal")
        bar.set_ylabel("Abundance", rotation=0, ha="right", va="center")
        yield figure


def _spectrum_pages(scene: SceneFigures, title: str) -> Iterator[Figure]:
    """Draw the spectra at unit length over the reference's, on one scale for each material."""
    truth = scene.true_endmembers
    all_spectra = [col.endmembers for col in scene.all_columns if col.endmembers is not None]

    def draw_spectrum(axes: Axes, column: MethodColumn, material: int) -> None:
        for spectra, line in ((truth, _REFERENCE_LINE), (column.endmembers, _ESTIMATE_LINE)):
            if spectra is not None:
                axes.plot(*spectrum_line(scene.bands, unit_spectrum(spectra, material)), **line)
        values = np.nan_to_num([unit_spectrum(spectra, material) for spectra in all_spectra])
        wavelengths = scene.bands.axis
        axes.update_datalim(
            [(wavelengths.min(), values.min(initial=0)), (wavelengths.max(), values.max())]
        )
        axes.set(xticks=[], yticks=[])

    columns = [column for column in scene.columns if column.endmembers is not None]
    pages = _grid_pages(title, columns, scene.names, lambda _: _SPECTRUM_HEIGHT, draw_spectrum)
    for figure, panels in pages:
        for axes in panels:
            is_narrow = axes.get_position().width * _WIDTH < _LEVEL_TICKS_WIDTH
            axes.tick_params(labelsize=6, length=2, pad=1, labelrotation=90 if is_narrow else 0)
            axes.xaxis.set_major_locator(MaxNLocator(3, steps=[1, 2, 5, 10]))
        figure.text(_MARGIN, _MARGIN, scene.bands.axis_label, transform=figure.dpi_scale_trans)
        if truth is not None:
            lines = [Line2D([], [], **line) for line in (_ESTIMATE_LINE, _REFERENCE_LINE)]
            figure.legend(
                lines, ["estimate", "reference"], loc="lower right", ncols=2, borderaxespad=0
            )
        yield figure


def _time_page(scene: SceneFigures, title: str, labels: Sequence[str]) -> Figure:
    figure, (axes,) = _plot_page(title, 1, list(scene.errors), labels)
    for label, points in scene.errors.items():
        seconds, errors = error_curve(points)
        line = _method_line(labels.index(label))
        axes.loglog(seconds, errors, **line | {"marker": ""})
        axes.loglog(seconds[-1], errors[-1], **line)
    against = "" if scene.true_endmembers is not None else " against its last value"
    axes.set(xlabel="Seconds", ylabel=TITLES["mse_endmembers"] + against)
    _label_logarithmic_axes(axes)
    return figure


def _snr_pages(
    summary: Sequence[Row], relevant_figures: Collection[str], labels: Sequence[str]
) -> Iterator[Figure]:
    """Yield a page for each scene that has several SNRs, with bars of one deviation."""
    scenes = group_rows((row for row in summary if row["snr"] is not None), "scene")
    for rows in scenes:
        keys = main_errors(shown_figures(rows, relevant_figures))
        levels = sorted({row["snr"] for row in rows})
        if not keys or len(levels) == 1:
            continue
        methods = [
            sorted(method, key=lambda row: row["snr"])
            for method in group_rows(rows, "method")
            if any(row["trials"] for row in method)
        ]
        title = rows[0]["scene"] if len(scenes) > 1 else ""
        shown_labels = [method[0]["label"] for method in methods]
        figure, plots = _plot_page(title, len(keys), shown_labels, labels)
        for axes, key in zip(plots, keys, strict=True):
            for method in methods:
                points = [(row["snr"], row[key], row[f"{key}_std"]) for row in method]
                snr, means, deviations = np.array(points, float).T
                line = _method_line(labels.index(method[0]["label"]))
                axes.plot(snr, means, **line)
                axes.vlines(snr, means - deviations, means + deviations, line["color"], lw=0.5)
            if all(row[key] != 0 for row in rows):
                axes.set_yscale("log")
            axes.set(ylabel=TITLES[key])
            _label_logarithmic_axes(axes)
        plots[-1].set_xlabel("SNR (dB)")
        plots[-1].xaxis.set_major_locator(FixedLocator(levels, nbins=8))
        yield figure


def _plot_page(
    title: str, plots: int, shown_labels: Sequence[str], labels: Sequence[str]
) -> tuple[Figure, list[Axes]]:
    """Return a page with empty plots above one another, and the methods' legend below them."""
    title = _wrap(title)
    # The leading blank keeps a name that starts with an underscore, which a legend would skip.
    texts = [" " + _wrap(label, _LEGEND_LETTERS * _LETTER_WIDTH) for label in shown_labels]
    legend_height = sum(_text_height([text]) + _LINE_HEIGHT / 5 for text in texts)
    height = _PLOT_HEIGHT * plots + _text_height([title]) + legend_height + _KEY_HEIGHT
    figure = Figure((_WIDTH, height), layout="constrained")
    if title:
        figure.suptitle(title, fontsize="medium")
    lines = [Line2D([], [], **_method_line(labels.index(label))) for label in shown_labels]
    figure.legend(lines, texts, loc="outside lower center", handlelength=3.5)
    return figure, list(figure.subplots(plots, sharex=True, squeeze=False)[:, 0])


def _method_line(index: int) -> dict[str, Any]:
    """Return a method's style, which is the same in every figure and needs no colour."""
    return {
        "color": style.series_colour(index),
        "linestyle": _DASHES[index % len(_DASHES)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markeredgecolor": "black",
        "markerfacecolor": "white" if index % 2 else style.series_colour(index),
    }


def _label_logarithmic_axes(axes: Axes) -> None:
    """Label the powers of ten or, on a short axis, round numbers between them too."""
    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() != "log":
            continue
        low, high = axis.get_view_interval()
        if high / low < _SHORT_AXIS_RATIO:
            axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
        else:
            axis.set_major_formatter(_format_power_of_ten)
        axis.set_minor_formatter(NullFormatter())


def _format_power_of_ten(value: float, _position: float) -> str:
    """Write the exponent in superscript digits, since the style turns formulas off."""
    return "10" + str(round(math.log10(value))).translate(_SUPERSCRIPTS)
