"""The look that every picture shares."""

from __future__ import annotations

import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import thinning
from hsu_cli.base.spectra import Bands

# Okabe and Ito's colours, then Paul Tol's. No twenty colours are all distinct to every reader, so
# a colour never stands without its name, and lines past the first few differ in their dashes too.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933"),
    *("#882255", "#44AA99", "#000000", "#DDCC77", "#AA4499", "#117733", "#EE8866", "#77AADD"),
    *("#663333", "#BBCC33", "#555555", "#FFAABB"),
)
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
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(_SETTINGS)
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def line_style(index: int) -> dict[str, Any]:
    return {"color": colour(index), "linestyle": _DASHES[index // 7 % len(_DASHES)]}


def short(name: str, width: int = 24) -> str:
    """Wrap a name onto at most two lines."""
    return textwrap.fill(name, width, max_lines=2, placeholder="...")


def show_map(axes: Axes, image: Array) -> Any:
    """Draw abundances from 0 to 1, with masked pixels in grey."""
    axes.set(xticks=[], yticks=[], frame_on=False)
    step = thinning(image.shape, 700)
    scale = mpl.colormaps["viridis"].with_extremes(bad=MASKED)
    return axes.imshow(
        image[::step, ::step], cmap=scale, vmin=0, vmax=1, interpolation="antialiased"
    )


def spectrum_line(bands: Bands, values: Array) -> tuple[Array, Array]:
    """Return x and y for a spectrum, broken at dropped bands and at gaps in the wavelengths."""
    x = bands.axis
    steps = np.diff(x)
    broken = np.diff(bands.numbers) != 1
    if len(steps) > 15:  # A multispectral sensor's bands are far apart by design.
        usual = np.median(steps)
        broken |= (np.abs(steps) > 5 * abs(usual)) | (steps * usual < 0)
    cuts = np.flatnonzero(broken) + 1
    return np.insert(x.astype(float), cuts, np.nan), np.insert(values.astype(float), cuts, np.nan)
