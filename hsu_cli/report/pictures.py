"""Maps as pictures, with the colour scales that the page's script uses too."""

from __future__ import annotations

import base64
import math
from collections.abc import Sequence
from io import BytesIO

import numpy as np
from PIL import Image

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import rgb_of

HEAT_SCALE = ("#000004", "#3B0F70", "#8C2981", "#DE4968", "#FE9F6D", "#FCFDBF")  # After magma.
_MAX_ASPECT = 4  # A scene that is longer than this, for its width, is folded into pieces.
_FOLD_GAP_DIVISOR = 12  # The gap between the pieces is a twelfth of their width.
_CHECKS_ACROSS = 40  # The squares of the chequerboard along the shorter side.
# Two greys for the chequerboard that marks no data, both far from the white of a fraction of 0, and
# white for the gaps between pieces.
_BACKGROUNDS = np.array([[110] * 3, [165] * 3, [255] * 3], np.uint8)
_LEVELS = 256 - len(_BACKGROUNDS)  # What is left of a PNG's palette for a colour scale.
_LUMA_WEIGHTS = (0.3, 0.59, 0.11)  # Of red, green and blue.
_MAX_LINE_LUMA = 165  # Out of 255. A lighter line does not show on white.
_STRETCH_PERCENTILES = (1, 99)  # So that a few extreme pixels do not set the contrast.
_GAMMA = 0.75  # Lightens the dark tones, in which most reflectances lie.


def line_colour(colour: str) -> str:
    """Return a colour, darkened if a line of it would not show on white."""
    channels = np.array(rgb_of(colour))
    factor = min(_MAX_LINE_LUMA / max(channels @ _LUMA_WEIGHTS, 1), 1)
    return "#" + bytes((channels * factor).astype(np.uint8)).hex()


def material_scale(colour: str) -> list[str]:
    """Return the stops of a material's colour scale, from nearly white for 0 to dark for 1."""
    return list(dict.fromkeys(["#f7f7f7", colour.lower(), line_colour(colour)]))


def gradient(stops: Sequence[str]) -> Array:
    """Return a palette (levels, 3) that runs evenly through some colours."""
    positions = np.linspace(0, len(stops) - 1, _LEVELS)
    channels = np.array(list(map(rgb_of, stops))).T
    palette = [np.interp(positions, range(len(stops)), channel) for channel in channels]
    return np.transpose(palette).round()


def scale_picture(shares: Array, stops: Sequence[str]) -> Image.Image:
    """Return a picture of values from 0 to 1, or NaN for no data, on a colour scale."""
    return _palette_picture((shares.clip(0, 1) * (_LEVELS - 1)).round(), gradient(stops))


def class_picture(maps: Array, colours: Sequence[str]) -> Image.Image:
    """Return a picture of the most abundant material in each pixel."""
    palette = np.array(list(map(rgb_of, colours[:_LEVELS])))
    indices = np.where(np.isfinite(maps[0]), maps.argmax(axis=0) % len(palette), np.nan)
    return _palette_picture(indices, palette)


def colour_picture(rgb: Array, valid: Array) -> Image.Image:
    """Return a picture of bytes (3, rows, cols), with a chequerboard where there is no data."""
    channels = np.where(valid, rgb, _BACKGROUNDS[_chequerboard(valid.shape), 0]).astype(np.uint8)
    return Image.fromarray(np.dstack([_fold(channel, 255) for channel in channels]))


def stretch_to_bytes(channels: Array, true_colour: bool) -> Array:
    """Stretch the contrast of three bands, and return them as bytes.

    True colours share one scale that starts at zero, since separate scales would change the hues.
    False colours have no hues to keep, so each band is stretched on its own.
    """
    valid_values = channels[:, np.isfinite(channels).all(axis=0)]
    if valid_values.size:
        low, high = np.percentile(valid_values, _STRETCH_PERCENTILES, axis=1)
    else:
        low, high = np.zeros((2, 3))
    if true_colour:
        low = np.full(3, min(low.min(), 0))
        high = np.full(3, high.max())
    shares = (channels - low[:, None, None]) / np.where(high > low, high - low, 1)[:, None, None]
    return np.asarray(255 * np.nan_to_num(shares).clip(0, 1) ** _GAMMA, np.uint8)


def folding_note(shape: tuple[int, ...]) -> str:
    """Say how to read the picture of a scene of this shape, if it is cut into pieces."""
    direction = "left to right" if shape[0] > shape[1] else "top to bottom"
    count = _piece_count(shape)
    return f"The scene is cut into {count} pieces, which run {direction}." if count > 1 else ""


def data_url(picture: Image.Image) -> str:
    """Return a picture as a URL that holds it as a PNG."""
    content = BytesIO()
    picture.save(content, "png")
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _palette_picture(indices: Array, palette: Array) -> Image.Image:
    """Return a picture of indices into a palette, with a chequerboard where they are NaN."""
    indices = np.where(np.isnan(indices), len(palette) + _chequerboard(indices.shape), indices)
    full_palette = np.vstack([palette, _BACKGROUNDS])
    picture = Image.fromarray(_fold(indices.astype(np.uint8), len(full_palette) - 1))
    picture.putpalette(full_palette.astype(np.uint8).tobytes())
    return picture


def _chequerboard(shape: tuple[int, ...]) -> Array:
    square = max(min(shape) // _CHECKS_ACROSS, 1)
    return np.asarray((np.indices(shape) // square).sum(axis=0) % 2)


def _piece_count(shape: tuple[int, ...]) -> int:
    """Return how many pieces, side by side, make a long scene about square."""
    aspect = max(shape) / min(shape)
    return round(math.sqrt(aspect)) if aspect > _MAX_ASPECT else 1


def _fold(image: Array, gap_value: int) -> Array:
    """Cut a long, thin image into pieces, and lay them side by side."""
    if (count := _piece_count(image.shape)) == 1:
        return image
    is_wide = image.shape[1] > image.shape[0]
    upright = image.T if is_wide else image
    gap = max(upright.shape[1] // _FOLD_GAP_DIVISOR, 1)
    padded = np.pad(upright, ((0, -len(upright) % count), (0, gap)), constant_values=gap_value)
    folded = np.hstack(np.split(padded, count))[:, :-gap]
    return np.ascontiguousarray(folded.T if is_wide else folded)
