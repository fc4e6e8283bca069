"""The plots of `hsu stats --truth`: their materials, and the date and the zones that each is of."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.matching import match_by_name, matching_notes, unmatched_names
from hsu_cli.analysis.evaluate.reference import (
    Plots,
    open_labelled,
    open_truth_or_labels,
    paired_fractions,
)
from hsu_cli.analysis.evaluate.truth_rasters import ScoredMaps, spectra_without_bands
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import fold_name
from hsu_cli.io.geo.coverage import Edges
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.geo.pixels import geometries_on_grid
from hsu_cli.io.geo.places import Places
from hsu_cli.io.geo.zones import Zones
from hsu_cli.results.comparable import SharedGrid
from hsu_cli.results.cover import grid_strips
from hsu_cli.results.stored import StoredResult
from hsu_cli.spectra.classes import classes_from_column


@dataclass(frozen=True)
class PlotSample:
    """The plots that can correct one result.

    Attributes:
        materials: The result's names of the materials that the plots give.
        known: Their fractions by the plots, (materials, plots).
        mapped: Their fractions by the map, likewise.
        zone_plots: For each zone, the indices of its plots.
    """

    materials: list[str]
    known: Array
    mapped: Array
    zone_plots: list[list[int]]


@dataclass(frozen=True)
class Survey:
    """Plots of known fractions, and which of them are of each result's date.

    Attributes:
        plots: A labelled point is a plot with all of its class and none of the others.
        is_of_date: For each result, which plots are of its date.
    """

    plots: Plots
    has_labels: bool
    is_of_date: list[Array]

    def sample(
        self, index: int, grid: SharedGrid, zones: Zones | None, notes: list[Note]
    ) -> PlotSample | None:
        """Pair the plots with the result of this index, which is alone on `grid`.

        Return None if it has no plot of its date.
        """
        if not self.is_of_date[index].any():
            return None
        (result,) = grid.results
        ((known, mapped),) = paired_fractions(result, self.plots, notes)
        is_usable = self.is_of_date[index] & np.isfinite(known.sum(axis=0) + mapped[0])
        if not is_usable.any():
            return None
        known = known[:, is_usable]
        mapped = mapped[:, is_usable]
        names = self.plots.spectra.names
        materials = result.spectra.names
        pairs = match_by_name(names, materials, self._matching_costs(known, mapped))
        notes += matching_notes(names, materials, pairs)
        if missing := unmatched_names(names, pairs[0]):
            notes.append(warning("unmatched", f"No material matches {', '.join(missing)}."))
        if unsurveyed := unmatched_names(materials, pairs[1]):
            notes.append(Note(f"The plots give no estimate of {', '.join(unsurveyed)}."))
        zone_plots = [list(range(known.shape[1]))]
        if zones:
            with gdal_environment():
                shapes = geometries_on_grid(self.plots.places, *grid.placement, [])
            zone_plots = _plots_by_zone(shapes[is_usable], grid, zones)
        matched = [materials[position] for position in pairs[1]]
        return PlotSample(matched, known[pairs[0]], mapped[pairs[1]], zone_plots)

    def _matching_costs(self, known: Array, mapped: Array) -> Array:
        """Return the costs by which `hsu evaluate` pairs names that differ, (truth, result)."""
        if self.has_labels:
            is_dominant = mapped.argmax(axis=0)[:, None] == np.arange(len(mapped))
            return np.asarray(1 - known @ is_dominant / known.shape[1])
        return np.asarray(np.mean((known[:, None] - mapped) ** 2, axis=2))


def open_survey(
    truth: Any, classes: str | None, results: Sequence[StoredResult], notes: list[Note]
) -> Survey:
    """Read plots of fractions or, with the column `classes`, labelled points."""
    scored = ScoredMaps.from_result(results[0])
    plots = open_labelled(truth, scored) if classes else open_truth_or_labels(truth, scored)
    if classes and isinstance(plots, Places):
        plots = _plots_from_labels(plots, classes)
    if not isinstance(plots, Plots):
        name = truth if isinstance(truth, str | os.PathLike) else "the object given"
        raise HsuError(
            f"--truth needs points or polygons with known fractions or labels, and {name} has "
            "none. To score a result against maps or spectra, use hsu evaluate.",
            code="not-plots",
        )
    notes += plots.spectra.notes
    notes.append(
        Note(
            f"The estimates hold only if the plots of {plots.places.path} are a random sample, in "
            "which all of a zone's ground had the same chance. Plots that were picked for being "
            "pure or easy to reach, or drawn class by class, are not."
        )
    )
    return Survey(plots, bool(classes), _plots_by_date(plots.places, results, notes))


def _plots_from_labels(places: Places, column: str) -> Plots:
    labels = classes_from_column(places.attributes, places.names, column, places.source)
    names = tuple(dict.fromkeys(filter(None, labels)))
    if not names:
        raise HsuError(f"--classes: no place in {places.path} has a label in that column.")
    fractions = np.array([[label == name for label in labels] for name in names], float)
    fractions[:, ~fractions.any(axis=0)] = np.nan
    spectra = spectra_without_bands(names, places.path, [])
    return Plots(spectra, files=places.files, places=places, fractions=fractions)


def _plots_by_date(
    places: Places, results: Sequence[StoredResult], notes: list[Note]
) -> list[Array]:
    """Return, for each result, which plots are of its date.

    Results that are all of one day take every plot, unless some plots name that day.
    """
    count = len(places.geometries)
    columns = {fold_name(title): cells for title, cells in places.properties.items()}
    plot_days = np.array([_day_digits(cell) for cell in columns.get("date", [""] * count)])
    dates = [result.date for result in results]
    is_of_date = [(plot_days == _day_digits(date)) & (plot_days != "") for date in dates]
    if np.any(is_of_date):
        if unused := int(count - np.any(is_of_date, axis=0).sum()):
            text = f"Left out {count_with_noun(unused, 'plot')} whose date is that of no result."
            notes.append(warning("left-out", text))
        return is_of_date
    if len(results) > 1 and (None in dates or len(set(dates)) > 1):
        raise HsuError(
            f"Plots of one date cannot correct another, and nothing says which result those of "
            f"{places.path} are of. Give that result alone or, if the results have dates, add a "
            "column 'date' with the result's date for each plot, as YYYY-MM-DD.",
            code="plot-dates",
        )
    if dated := np.flatnonzero(plot_days != "").tolist():
        listed = ", ".join(dict.fromkeys(str(columns["date"][index]) for index in dated))
        text = (
            f"Used all the plots, whose dates are {listed:.100}, for a scene of "
            f"{dates[0] or 'unknown date'}. Any change in between biases the estimates."
        )
        notes.append(warning("not-comparable", text))
    return [np.ones(count, bool)] * len(results)


def _day_digits(date: Any) -> str:
    """Return 20220724 for 2022-07-24, with any separators and time, or '' for no date."""
    return re.sub(r"\D", "", str(date))[: len("YYYYMMDD")]


def _plots_by_zone(shapes: Array, grid: SharedGrid, zones: Zones) -> list[list[int]]:
    """Return the indices of the plots whose centres each zone's outline winds around."""
    import shapely

    centres = shapely.get_coordinates(shapely.centroid(shapes))
    zone_plots: list[list[int]] = [[] for _ in zones.names]
    for rows in grid_strips(grid):
        in_strip = np.flatnonzero((centres[:, 1] >= rows.start) & (centres[:, 1] < rows.stop))
        if not (in_strip.size and (parts := list(zones.edges(rows)))):
            continue
        ends = np.concatenate([edges.ends for edges in parts], axis=2)
        edges = Edges(ends, np.concatenate([edges.zones for edges in parts]))
        plot_rows = np.floor(centres[in_strip, 1]).astype(int)
        for row in np.unique(plot_rows).tolist():
            in_row = edges.within(slice(row - rows.start, row - rows.start + 1))
            for plot in in_strip[plot_rows == row].tolist():
                for zone in _zones_around(in_row, *(centres[plot] - [0, row])):
                    zone_plots[zone].append(plot)
    return [sorted(plots) for plots in zone_plots]


def _zones_around(edges: Edges, x: float, y: float) -> Array:
    """Return the zones whose edges wind around a point."""
    (x0, y0), (x1, y1) = edges.ends
    crosses = ((y0 <= y) != (y1 <= y)) & (x0 + (y - y0) * (x1 - x0) / (y1 - y0) > x)
    crossed, positions = np.unique(edges.zones[crosses], return_inverse=True)
    return np.asarray(crossed[np.bincount(positions, np.sign(y1 - y0)[crosses]) != 0])
