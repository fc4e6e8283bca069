"""Whether a dark endmember that was given stands for shade.

Free brightness and a dark endmember can both darken a pixel. Where both are allowed, the brightness
does all of it. That is right for water, which keeps the pixels that have its spectral shape, but it
erases an endmember that was meant as shade. The spectrum cannot show which was meant; its name can.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.methods.materials import Materials

MAX_SHADE_LENGTH = 0.5  # Of the other endmembers' median length. Shadows lack the direct sunlight.
_NEARLY_BLACK = 0.1  # Of that length. So dark a spectrum takes the shade if brightness is fixed.
_SHADE_WORDS = {"shade", "shades", "shadow", "shadows"}
_FILLER_WORDS = {
    *("endmember", "em", "spectrum", "mean", "avg", "class", "roi"),
    *("pixel", "pixels", "point", "area", "areas", "object"),
}
_LINKING_WORDS = {"in", "under", "with", "without", "no", "non"}  # As in "water in shadow".


def is_shade_name(name: str) -> bool:
    """Say whether a name means shade itself: "Shade 2" and "tree shadow", but not "dark water"."""
    words = _telling_words(name)
    if words == ["dark"]:
        return True
    words = _telling_words(re.split(r"[(\[]", name)[0])  # A remark may follow, in brackets.
    return bool(words) and words[-1] in _SHADE_WORDS and _LINKING_WORDS.isdisjoint(words)


def classes_named_shade(materials: Materials) -> tuple[int, ...]:
    """Return the indices of the classes whose material is named as shade."""
    names = (materials.names[group] for group in materials.groups)
    return tuple(index for index, name in enumerate(names) if is_shade_name(name))


def find_shade_endmember(endmembers: Array, named_shade: Sequence[int]) -> int | None:
    """Return the darkest of the endmembers that are named as shade, if it is dark enough for it."""
    lengths = np.linalg.norm(endmembers, axis=0)
    lit_lengths = np.delete(lengths, list(named_shade))
    if not (named_shade and lit_lengths.size):
        return None
    darkest = min(named_shade, key=lambda index: lengths[index])
    return darkest if lengths[darkest] < MAX_SHADE_LENGTH * np.median(lit_lengths) else None


def may_change_brightness(brightness: str, before: Spectra, names_after: Sequence[str]) -> bool:
    """Say whether an edit puts in doubt the `brightness` that was chosen for the spectra `before`.

    Free brightness would erase a shade that is added. Fixed brightness may have been chosen for a
    shade that is now dropped, and a dark material would then take its place.
    """
    if brightness == "free":
        return any(map(is_shade_name, names_after))
    darkest, *others = np.sort(np.linalg.norm(before.values, axis=0))
    is_nearly_black = bool(others and darkest < _NEARLY_BLACK * np.median(others))
    return is_nearly_black or any(map(is_shade_name, before.names))


def _telling_words(name: str) -> list[str]:
    """Return a name's words in lower case, less numbers and words that fit any spectrum."""
    words = re.findall(r"[^\W\d_]+", name.casefold())
    return [word for word in words if word not in _FILLER_WORDS]
