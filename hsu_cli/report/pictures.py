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
from hsu_cli.base.layout import preview_stride

HEAT = ("#000004", "#3B0F70", "#8C2981", "#DE4968", "#FE9F6D", "#FCFDBF")  # After magma.
_LONGEST_ASPECT = 4
_CHECKS = np.array([[205] * 3, [225] * 3, [255] * 3], np.uint8)  # The last is for gaps.
_LEVELS = 256 - len(_CHECKS)


def ink(colour: str) -> str:
    """Return a colour, darkened if a line of it would not show on white."""
    levels = np.array(rgb_of(colour))
    factor = min(165 / max(levels @ [0.3, 0.59, 0.11], 1), 1)
    return "#" + bytes((levels * factor).astype(np.uint8)).hex()


def material_scale(colour: str) -> list[str]:
    """Return the stops from none of a material, nearly white, to all of it."""
    return list(dict.fromkeys(["#f7f7f7", colour.lower(), ink(colour)]))


def gradient(stops: Sequence[str]) -> Array:
    """Return a palette that runs evenly through some colours."""
    places, known = np.linspace(0, len(stops) - 1, _LEVELS), np.array(list(map(rgb_of, stops)))
    return np.transpose([np.interp(places, range(len(stops)), own) for own in known.T]).round()


def scale_picture(shares: Array, stops: Sequence[str]) -> Image.Image:
    """Picture values from 0 to 1, or NaN for no data."""
    return _indexed((shares.clip(0, 1) * (_LEVELS - 1)).round(), gradient(stops))


def class_picture(maps: Array, colours: Sequence[str]) -> Image.Image:
    """Picture each pixel's largest material."""
    palette = np.array(list(map(rgb_of, colours[:_LEVELS])))
    return _indexed(maps.argmax(axis=0) % len(palette) + 0 * maps[0], palette)


def colour_picture(rgb: Array, valid: Array) -> Image.Image:
    """Picture bytes (3, rows, cols)."""
    planes = np.where(valid, rgb, _CHECKS[_checks(valid.shape), 0]).astype(np.uint8)
    return Image.fromarray(np.dstack([_folded(plane, 255) for plane in planes]))


def stretched(colours: Array, true: bool) -> Array:
    """Return three bands as bytes.

    `true` colours share one scale that starts at no light, since a scale each would change them.
    False ones mean nothing, so each is stretched between its 1st and 99th percentile.
    """
    present = colours[:, np.isfinite(colours).all(axis=0)]
    low, high = np.percentile(present, [1, 99], axis=1) if present.size else np.zeros((2, 3))
    if true:
        low, high = np.full(3, min(low.min(), 0)), np.full(3, high.max())
    shares = (colours - low[:, None, None]) / np.where(high > low, high - low, 1)[:, None, None]
    return np.asarray(255 * np.nan_to_num(shares).clip(0, 1) ** 0.75, np.uint8)


def thinned(image: Array, side: int) -> Array:
    """Return every so many rows and columns, about `side` squared in all."""
    step = preview_stride(image.shape[-2:], side)
    return image[..., ::step, ::step]


def folding(shape: tuple[int, ...]) -> str:
    """Say how to read a picture of this shape, if it is cut into pieces."""
    way = "left to right" if shape[0] > shape[1] else "top to bottom"
    count = _pieces(shape)
    return f"The scene is cut into {count} pieces, which run {way}." if count > 1 else ""


def address(picture: Image.Image) -> str:
    """Return a picture as an address that holds it."""
    picture.save(content := BytesIO(), "png")
    return "data:image/png;base64," + base64.b64encode(content.getvalue()).decode()


def _indexed(numbers: Array, palette: Array) -> Image.Image:
    numbers = np.where(np.isnan(numbers), len(palette) + _checks(numbers.shape), numbers)
    picture = Image.fromarray(_folded(numbers.astype(np.uint8), len(palette) + 2))
    picture.putpalette(np.vstack([palette, _CHECKS]).astype(np.uint8).tobytes())
    return picture


def _checks(shape: tuple[int, ...]) -> Array:
    return np.asarray((np.indices(shape) // max(min(shape) // 40, 1)).sum(axis=0) % 2)


def _pieces(shape: tuple[int, ...]) -> int:
    aspect = max(shape) / min(shape)
    return round(math.sqrt(aspect)) if aspect > _LONGEST_ASPECT else 1


def _folded(image: Array, blank: int) -> Array:
    """Cut a long, thin image into pieces, side by side."""
    if (count := _pieces(image.shape)) == 1:
        return image
    wide = image.shape[1] > image.shape[0]
    image = image.T if wide else image
    gap = max(image.shape[1] // 12, 1)
    padded = np.pad(image, ((0, -len(image) % count), (0, gap)), constant_values=blank)
    folded = np.hstack(np.split(padded, count))[:, :-gap]
    return np.ascontiguousarray(folded.T if wide else folded)
