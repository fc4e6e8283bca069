"""The style that all Matplotlib figures share."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import PALETTE
from hsu_cli.base.layout import preview_stride
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.report.pictures import line_colour

_NO_DATA_COLOUR = "#D9D9D9"
_DASHES = ("-", "--", ":", "-.")
_LINES_PER_DASH = 7  # More solid lines than this are hard to tell apart by colour alone.
_MAP_SIDE = 700  # Pixels. A panel shows no finer detail.
_PANELS_IN_ONE_ROW = 4  # Rows have at least this many panels before the grid grows as a square.
_RC_PARAMS: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "text.parse_math": False,  # A dollar sign in a name is a dollar sign.
    "savefig.facecolor": "white",
}


@contextmanager
def figure_style() -> Iterator[None]:
    """Draw in hsu's style, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), local_warning_filters():
        mpl.rcdefaults()
        mpl.rcParams.update(_RC_PARAMS)
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def series_colour(index: int) -> str:
    return line_colour(list(PALETTE.values())[index % len(PALETTE)])


def line_style(index: int) -> dict[str, Any]:
    return {
        "color": series_colour(index),
        "linestyle": _DASHES[index // _LINES_PER_DASH % len(_DASHES)],
    }


def panel_grid(count: int) -> tuple[int, int]:
    """Return the rows and columns of a grid for this many panels."""
    cols = min(count, max(_PANELS_IN_ONE_ROW, math.ceil(math.sqrt(count))))
    return math.ceil(count / cols), cols


def wrap_name(name: str, width: int = 24) -> str:
    """Wrap a name onto at most two lines."""
    return textwrap.fill(name, width, max_lines=2, placeholder="...")


def show_map(axes: Axes, image: Array) -> Any:
    """Draw abundances from 0 to 1, with masked pixels in grey."""
    axes.set(xticks=[], yticks=[], frame_on=False)
    step = preview_stride(image.shape, _MAP_SIDE)
    scale = mpl.colormaps["viridis"].with_extremes(bad=_NO_DATA_COLOUR)
    return axes.imshow(
        image[::step, ::step], cmap=scale, vmin=0, vmax=1, interpolation="antialiased"
    )
