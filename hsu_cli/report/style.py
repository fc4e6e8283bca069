"""The style that all Matplotlib figures share."""

from __future__ import annotations

import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import PALETTE
from hsu_cli.base.layout import preview_stride
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.report.pictures import line_colour

_FONT = "DejaVu Sans"  # It comes with Matplotlib.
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
def figure_style(names: Iterable[str] = ()) -> Iterator[None]:
    """Draw in hsu's style, whatever the user's matplotlibrc says, with fonts for these names."""
    with mpl.rc_context(), local_warning_filters():
        mpl.rcdefaults()
        mpl.rcParams.update(_RC_PARAMS)
        mpl.rcParams["font.family"] = _font_families("".join(names))
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        yield


def _font_families(text: str) -> list[str]:
    """Return the usual font, and installed TrueType fonts for the letters that it lacks."""
    families = [_FONT]
    missing = _missing_letters(text, _FONT)
    for font in sorted(font_manager.fontManager.ttflist, key=lambda font: font.fname):
        is_bundled = Path(font.fname).is_relative_to(mpl.get_data_path())
        is_regular = font.weight == font_manager.weight_dict["normal"] and font.style == "normal"
        is_truetype = font.fname.lower().endswith((".ttf", ".ttc"))
        if missing and is_regular and is_truetype and not is_bundled:
            still_missing = _missing_letters(missing, font.name)
            if still_missing != missing:
                families.append(font.name)
            missing = still_missing
    return families


def _missing_letters(letters: Iterable[str], family: str) -> set[str]:
    path = font_manager.findfont(font_manager.FontProperties(family=[family]))
    font = font_manager.get_font(path)
    return {letter for letter in letters if not font.get_char_index(ord(letter))}


def drawable_text(text: str) -> str:
    """Return text on one line, with its code for a letter that the style's fonts all lack."""
    text = " ".join(text.split())
    missing = set(text)
    for family in mpl.rcParams["font.family"]:
        missing = _missing_letters(missing, family)
    return text.translate({ord(letter): f"[U+{ord(letter):04X}]" for letter in missing})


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


def panel_aspect(rows: int, cols: int) -> float:
    """Return the height of a map's panel over its width, which a long strip cannot make extreme."""
    return min(max(rows / cols, 0.3), 2.5)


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
