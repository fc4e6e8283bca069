"""One acquisition from a container that has its cube, or each of its bands, at several dates."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from hsu_cli.io.containers.band_variables import band_variables
from hsu_cli.io.containers.cf_time import TimeAxis, find_time_axis, only_date
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.dates import find_date
from hsu_cli.options.inputs import InputOptions


def select_acquisition(
    path: Path, variables: Sequence[Variable], options: InputOptions
) -> tuple[Sequence[Variable], str | None]:
    """Return the variables at the date that --date chooses, and that day if it is known.

    A lone 3-D variable keeps its axis of time, which then serves as its bands or its rows.
    """
    lists = [variable for variable in variables if len(variable.shape) == 1]
    images = [variable for variable in variables if len(variable.shape) >= 3]
    # A file may have hundreds of variables, but they share a few layouts.
    layouts = {(image.shape, image.dimensions): image for image in images}
    time_axes = {layout: find_time_axis(path, image, lists) for layout, image in layouts.items()}
    dated = {
        image.name: time
        for image in images
        if (time := time_axes[image.shape, image.dimensions]) and image.shape[time.axis] > 1
    }
    time = _time_axis_of_cube(path, variables, dated, options.variable) if dated else None
    if time is None:
        return variables, only_date(path, variables, options.date)
    index = time.choose(options.date, str(path))
    return _at_index(variables, dated, time, index), find_date(time.stamps[index])


def _time_axis_of_cube(
    path: Path, variables: Sequence[Variable], dated: dict[str, TimeAxis], selection: str | None
) -> TimeAxis | None:
    """Return the axis of time of a 4-D cube, or of the variables that would be stacked as bands."""
    for variable in variables:
        names = variable.name.lower(), variable.short_name
        is_wanted = not selection or selection.lstrip("/").lower() in names
        if is_wanted and variable.name in dated and sum(size > 1 for size in variable.shape) > 3:
            return dated[variable.name]
    first_images = [
        variable.at_index(dated[variable.name].axis, 0).squeezed(2)
        for variable in variables
        if variable.name in dated
    ]
    bands = band_variables(path, first_images, selection)
    return dated[bands[0][0].name] if bands else None


def _at_index(
    variables: Sequence[Variable], dated: dict[str, TimeAxis], time: TimeAxis, index: int
) -> list[Variable]:
    """Take one entry from every variable that has these dates, such as a quality layer."""
    selected = []
    for variable in variables:
        if variable.name in dated and dated[variable.name].stamps == time.stamps:
            selected.append(variable.at_index(dated[variable.name].axis, index))
        elif time.dimension and time.dimension in variable.dimensions:
            selected.append(variable.at_index(variable.dimensions.index(time.dimension), index))
        else:
            selected.append(variable)
    return selected
