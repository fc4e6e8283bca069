"""The names of multispectral bands, in the many ways that people write them."""

from __future__ import annotations

import re
from collections.abc import Sequence

MAX_NAMED_BANDS = 40  # A cube with more is hyperspectral: its bands go by number or wavelength.
# For each common name: a pattern of its spellings, and its usual centre and width in nanometres.
_SPELLINGS_AND_RANGES = {
    "coastal": (r"coastal( ?(aerosol|blue))?|ultra ?blue", 443, 20),
    "blue": (r"blue?|^b$", 480, 60),
    "green_i": (r"green ?i", 531, 36),
    "green": (r"green( ?ii)?|gre|^g$", 560, 50),
    "yellow": (r"yellow", 605, 35),
    "rededge1": (r"(red ?edge|re) ?1", 704, 15),
    "rededge2": (r"(red ?edge|re) ?2", 741, 15),
    "rededge3": (r"(red ?edge|re) ?3", 783, 20),
    "rededge": (r"red ?edge|reg?", 720, 35),
    "nir08": (r"nir ?08|narrow nir|nir narrow|(red ?edge|re) ?4", 865, 25),
    "nir09": (r"nir ?09|water ?vapou?r", 945, 20),
    "nir": (r"nir1?|near ?(infra ?red|ir)|^n$", 835, 110),
    "red": (r"red|^r$", 660, 60),
    "cirrus": (r"cirrus", 1374, 25),
    "swir1": (r"(swir|short ?wave infrared) ?16?", 1612, 90),
    "swir2": (r"(swir|short ?wave infrared) ?22?", 2202, 180),
}
COMMON_BANDS = {name: (centre, width) for name, (_, centre, width) in _SPELLINGS_AND_RANGES.items()}
_NUMBERED_BAND = r"(?:b|band) ?0?(\d{1,2}[an]?)"
_REFLECTANCE_PREFIX = r"(?:(?:sr|toa|boa|refl?|reflectance|sur refl) )?"
_NON_SPECTRAL_LAYERS = (
    r"lwir ?\d*|tirs? ?\d*|thermal|temperature|lst|st (b\d+|[a-z]+)|vcid|pan(chro(matic)?)?"
    r"|b?qa ?\d*|quality|flags?|(c?f|data|cloud)?mask4?|clm|^clouds?$|msk|udm2?|scl"
    r"|classification|cld(prb)?|snw(prb)?|aot|wvp|tci|visual|[sv][az]a|nd[a-z]{1,2}i|ndre"
    r"|evi|savi|elevation|d[est]m"
)
# These words may also be part of a band's name, as in cloud_free_B2 and coastal aerosol.
_ANCILLARY_WORDS = (
    r"atmos|opacity|aerosol|radsat|saturation|atran|cdist|drad|emis|emsd|trad|urad|qc|state"
    r"|clouds?|clp|shadows?|probability|contiguity|\w*(zenith|azimuth)\w*|[sv]zen|raz"
)


def normalise_words(name: str) -> str:
    """Return a name in lower case, with one blank between its words."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


def band_key(name: str, *, whole: bool = False) -> str | None:
    """Return a band's standard name: 'B4' for B04, SR_B4 or 4, and 'nir' for Near infrared.

    Return None if the name is not a band's. With `whole`, the name may hold nothing else but a
    prefix such as SR_ and a resolution such as _10m.
    """
    words = normalise_words(name)
    start, end = (f"^{_REFLECTANCE_PREFIX}", r"( \d\dm)?$") if whole else (r"\b", r"\b")
    numbered = re.search(f"{start}{_NUMBERED_BAND}{end}", words)
    bare_number = re.fullmatch(r"0?(\d{1,2}a?)", name.strip().lower())
    if match := numbered or bare_number:
        return f"B{match[1].upper()}"
    for key, (spellings, _, _) in _SPELLINGS_AND_RANGES.items():
        if re.search(f"{start}({spellings}){end}", words):
            return key
    return None


def band_keys(names: Sequence[str], *, whole: bool = False) -> tuple[str, ...] | None:
    """Return the standard names, or None unless all are different multispectral bands."""
    if len(names) > MAX_NAMED_BANDS:
        return None
    keys = tuple(key for name in names if (key := band_key(name, whole=whole)))
    return keys if len(set(keys)) == len(names) > 1 else None


def is_plain_numbering(keys: Sequence[str]) -> bool:
    """Say whether the keys are B1, B2, B3 and so on, which software gives to any image's bands."""
    return list(keys) == [f"B{number + 1}" for number in range(len(keys))]


def is_non_spectral_layer(name: str) -> bool:
    """Say whether a layer is no part of a spectrum: thermal, a mask, an index or the like."""
    words = normalise_words(name)
    if re.search(rf"\b({_NON_SPECTRAL_LAYERS})\b", words):
        return True
    return bool(re.search(rf"\b({_ANCILLARY_WORDS})\b", words)) and not band_key(name)


def listed_bands(variable: str | None) -> list[str]:
    """Return the bands that --variable lists, as in B02,B03,B04; none if it names an array."""
    names = [name.strip() for name in (variable or "").split(",")]
    return names if band_keys(names, whole=True) else []
