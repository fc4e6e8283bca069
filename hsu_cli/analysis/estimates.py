"""A zone's true mean fraction, from its map and a random sample of plots.

This is the difference estimator of survey sampling (Sarndal, Swensson and Wretman 1992). With the
errors e = known - mapped at n plots, the estimate is the map's mean plus mean(e), and its variance
is var(e) / n. It is unbiased however poor the map is, and a better map gives a narrower interval.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.intervals import MIN_PLOTS
from hsu_cli.analysis.survey import PlotSample
from hsu_cli.base.arrays import Array
from hsu_cli.io.geo.zones import Zones
from hsu_cli.results.comparable import SharedGrid
from hsu_cli.results.cover import measure_cover

_CONFIDENCE = 0.95
# The rule of three: n plots may well miss what covers 3 / n of the ground, and then all agree with
# the map. So an interval is at least that wide, until it is cut off at 0 or 1.
_MIN_WIDTH_IN_PLOTS = 3
_ESTIMATE_COLUMNS = ("estimate", "low", "high")
_ESTIMATED_AREA_COLUMNS = ("estimate_m2", "low_m2", "high_m2")

# Further columns of a result's rows, by the zone's index and the material.
ZoneColumns = dict[tuple[int, str], dict[str, Any]]


def difference_estimate(map_means: Array, known: Array, mapped: Array) -> Array:
    """Return the estimates and the low and high ends of their intervals, as (3, materials).

    `known` and `mapped` are the fractions at the plots, (materials, plots).
    """
    from scipy.special import stdtrit

    errors = known - mapped
    count = errors.shape[1]
    estimates = np.clip(map_means + errors.mean(axis=1), 0, 1)
    margins = stdtrit(count - 1, (1 + _CONFIDENCE) / 2) * errors.std(axis=1, ddof=1) / count**0.5
    margins = np.maximum(margins, _MIN_WIDTH_IN_PLOTS / count / 2)
    return np.array([estimates, estimates - margins, estimates + margins]).clip(0, 1)


def estimate_columns(
    grid: SharedGrid, zones: Zones | None, sample: PlotSample | None
) -> ZoneColumns:
    """Return the estimates for a grid's one result.

    They are of its valid pixels alone, since no plot measures the error of a filled gap.
    """
    (cover,) = measure_cover(grid, zones)
    blank = dict.fromkeys((*_ESTIMATE_COLUMNS, "plots", *_ESTIMATED_AREA_COLUMNS)) | {"plots": 0}
    columns: ZoneColumns = {
        (zone, material): dict(blank)
        for zone in range(len(cover.pixels))
        for material in grid.names
    }
    if sample is None:
        return columns
    positions = [grid.names.index(material) for material in sample.materials]
    for zone, plots in enumerate(sample.zone_plots):
        rows = [columns[zone, material] for material in sample.materials]
        for row in rows:
            row["plots"] = len(plots)
        if len(plots) < MIN_PLOTS or not cover.pixels[zone]:
            continue
        means = cover.fractions[zone, positions]
        fractions = difference_estimate(means, sample.known[:, plots], sample.mapped[:, plots])
        figures = dict(zip(_ESTIMATE_COLUMNS, fractions, strict=True))
        if cover.areas is not None and cover.zone_areas is not None:
            whole = cover.zone_areas[zone]
            areas = (cover.areas[zone, positions] + (fractions - means) * whole).clip(0, whole)
            figures |= zip(_ESTIMATED_AREA_COLUMNS, areas, strict=True)
        for index, row in enumerate(rows):
            row.update({title: values.item(index) for title, values in figures.items()})
    return columns
