"""The materials' colours, which the class map, the pictures and the page share."""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import cycle
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import normalise_words
from hsu_cli.base.spectra import Spectra

# Any two are 15 or more apart in CIELAB, also with protanopia, deuteranopia or tritanopia. They
# are in the order of use for unknown materials, so those that suggest water or plants come late.
PALETTE = {
    "orange": "#E98C00",
    "navy": "#241748",
    "pink": "#DC83C2",
    "brown": "#673133",
    "red": "#E83242",
    "grey": "#9D9D77",
    "teal": "#1C928D",
    "yellow": "#F7EF5D",
    "lime": "#91CF68",
    "sky": "#5FC1F7",
    "green": "#117520",
    "blue": "#214CCE",
}
# For the materials that are left when the palette is used up.
_SPARE = ("#882255", "#DDCC77", "#AA4499", "#EE8866", "#555555", "#FFAABB", "#999933", "#BBCCEE")
# The words that name a kind of material, and its colours, best first. Earlier rows choose first.
_COLOURS_BY_KIND = (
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
_GREEN_RED_INFRARED_NM = np.array([[555], [665], [850]])
_BAND_TOLERANCE_NM = 60  # A band further from one of those wavelengths cannot stand for it.
_WATER_TO_BRIGHTEST = 0.25  # In the infrared, water is under this share of the brightest material.
_WATER_INFRARED_TO_GREEN = 0.9  # Unlike other dark materials, it also falls from green to infrared.
_PLANT_INFRARED_TO_RED = 3  # A green plant's red edge is steeper: this is an NDVI of 0.5.


def material_colours(spectra: Spectra, records: Any = None) -> tuple[str, ...]:
    """Give each material a different colour, which suits its name or else its spectrum.

    A material keeps the `colour` that it has in `records`, a list like that of `run.json`.
    """
    chosen = _recorded_colours(records)
    unused = {name: colour for name, colour in PALETTE.items() if colour not in chosen.values()}
    for labels in (spectra.names, _kinds_from_spectra(spectra)):
        for words, preferences in _COLOURS_BY_KIND:
            for index, label in enumerate(labels):
                if index in chosen or not re.search(rf"\b({words})s?\b", normalise_words(label)):
                    continue
                if available := [name for name in preferences.split() if name in unused]:
                    chosen[index] = unused.pop(available[0])
    spare = [colour for colour in _SPARE if colour not in chosen.values()]
    remaining = cycle([*unused.values(), *spare, *chosen.values()])
    return tuple(chosen.get(index) or next(remaining) for index in range(len(spectra.names)))


def rgb_of(colour: str) -> tuple[int, ...]:
    """Return the red, green and blue of '#RRGGBB', from 0 to 255."""
    return tuple(bytes.fromhex(colour[1:]))


def _recorded_colours(records: Any) -> dict[int, str]:
    """Return the well-formed colours in a list of materials' records, by their positions."""
    return {
        index: record["colour"]
        for index, record in enumerate(records if isinstance(records, list | tuple) else ())
        if isinstance(record, Mapping)
        and re.fullmatch("#[0-9A-Fa-f]{6}", str(record.get("colour")))
    }


def _kinds_from_spectra(spectra: Spectra) -> list[str]:
    """Label each spectrum 'water', 'vegetation' or '', if the bands can tell these apart."""
    wavelengths = spectra.bands.wavelengths
    if wavelengths is None or not len(wavelengths):
        return []
    distances: Array = np.abs(wavelengths - _GREEN_RED_INFRARED_NM)
    if distances.min(axis=1).max() > _BAND_TOLERANCE_NM:
        return []
    green, red, infrared = spectra.values[distances.argmin(axis=1)]
    is_dark = infrared < _WATER_TO_BRIGHTEST * infrared.max()
    is_water = is_dark & (infrared < _WATER_INFRARED_TO_GREEN * green)
    is_plant = infrared > _PLANT_INFRARED_TO_RED * np.abs(red)
    return list(np.where(is_water, "water", np.where(is_plant, "vegetation", "")))
