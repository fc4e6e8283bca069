"""The materials' colours, which the class map, the pictures and the page share."""

from __future__ import annotations

import re
from itertools import cycle

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import words_of
from hsu_cli.base.spectra import Spectra

# Any two are 15 or more apart in CIELAB, also with protanopia, deuteranopia or tritanopia. They
# are in the order of use for unknown materials, so those that suggest water or plants come late.
PALETTE = {
    **{"orange": "#E98C00", "navy": "#241748", "pink": "#DC83C2", "brown": "#673133"},
    **{"red": "#E83242", "grey": "#9D9D77", "teal": "#1C928D", "yellow": "#F7EF5D"},
    **{"lime": "#91CF68", "sky": "#5FC1F7", "green": "#117520", "blue": "#214CCE"},
}
_FURTHER = ("#882255", "#DDCC77", "#AA4499", "#EE8866", "#555555", "#FFAABB", "#999933", "#BBCCEE")
# The words that name each kind of material, and its colours from the best. The first to fit counts.
_KINDS = (
    ("shade|shadow", "navy grey"),
    ("water|lake|river|sea|ocean|pond", "blue sky teal navy"),
    ("dry (vegetation|grass)|npv|straw|stubble|litter|senescent|dead", "yellow orange brown"),
    ("tree|forest|wood(s|land)", "green teal lime"),
    ("vegetation|veg|gv|pv|plant|shrub|canopy|leaf", "green lime teal"),
    ("grass|crop|meadow|lawn|corn|soybean", "lime green teal"),
    ("soil|dirt|bare|earth|sand|rock", "brown orange grey"),
    ("roof|brick", "red pink"),
    ("road|asphalt|concrete|pavement", "grey navy"),
    ("built|urban|impervious|building", "red grey pink"),
    ("snow|ice", "sky"),
)
_GREEN_RED_INFRARED = np.array([[555], [665], [850]])


def material_colours(spectra: Spectra) -> tuple[str, ...]:
    """Give each material a colour of its own, which suits its name or else its spectrum."""
    free, chosen = dict(PALETTE), {}
    for labels in (spectra.names, _evident_kinds(spectra)):
        for words, suited in _KINDS:
            for index, label in enumerate(labels):
                colour = next((name for name in suited.split() if name in free), None)
                if (
                    colour
                    and index not in chosen
                    and re.search(rf"\b({words})s?\b", words_of(label))
                ):
                    chosen[index] = free.pop(colour)
    rest = cycle([*free.values(), *_FURTHER, *chosen.values()])
    return tuple(chosen.get(index) or next(rest) for index in range(len(spectra.names)))


def rgb_of(colour: str) -> tuple[int, ...]:
    return tuple(bytes.fromhex(colour[1:]))


def _evident_kinds(spectra: Spectra) -> list[str]:
    """Know green plants by their red edge, and water by its darkness beyond."""
    centres = spectra.bands.wavelengths
    if centres is None or not len(centres):
        return []
    apart: Array = np.abs(centres - _GREEN_RED_INFRARED)
    if apart.min(axis=1).max() > 60:
        return []
    green, red, infrared = spectra.values[apart.argmin(axis=1)]
    dark = (infrared < 0.25 * infrared.max()) & (infrared < 0.9 * green)
    return list(np.where(dark, "water", np.where(infrared > 3 * np.abs(red), "vegetation", "")))
