"""The look that the figures of Matplotlib share."""

from __future__ import annotations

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
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.report.pictures import ink

MASKED = "#D9D9D9"
_DASHES = ("-", "--", ":", "-.")
_SETTINGS: Any = {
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
def styled() -> Iterator[None]:
    """Draw in hsu's style, whatever the user's matplotlibrc says."""
    with mpl.rc_context(), own_warning_filters():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def colour(index: int) -> str:
    return ink(list(PALETTE.values())[index % len(PALETTE)])


def line_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index // 7 % len(_DASHES)]}


def short(name: str, width: int = 24) -> str:
    """Wrap a name onto at most two lines."""
    return textwrap.fill(name, width, max_lines=2, placeholder="...")


def show_map(axes: Axes, image: Array) -> Any:
    """Draw abundances from 0 to 1, with masked pixels in grey."""
    axes.set(xticks=[], yticks=[], frame_on=False)
    step = preview_stride(image.shape, 700)
    scale = mpl.colormaps["viridis"].with_extremes(bad=MASKED)
    return axes.imshow(
        image[::step, ::step], cmap=scale, vmin=0, vmax=1, interpolation="antialiased"
    )
