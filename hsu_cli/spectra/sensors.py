"""The table of multispectral sensors."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.band_names import (
    COMMON_BANDS,
    band_key,
    band_keys,
    is_other_layer,
    only_count,
    words_of,
)
from hsu_cli.base.errors import HsuError


@dataclass(frozen=True)
class Sensor:
    """`bands` have a centre and a width in nanometres. `others` are thermal or panchromatic.

    `spelled` matches what --sensor takes, and `products` the names of its maker's files. `usual`
    are the bands that people stack, in sets of different sizes.
    """

    name: str
    bands: Mapping[str, tuple[float, float]]
    spelled: str = ""
    products: str = ""
    usual: tuple[str, ...] = ()
    others: tuple[str, ...] = ()
    atmospheric: tuple[str, ...] = ()

    def key_of(self, name: str) -> str | None:
        """Return the band that a name means. A common name means the nearest."""
        if (key := band_key(name) or name) in COMMON_BANDS:
            centre, width = COMMON_BANDS[key]
            key = min(self.bands, key=lambda own: abs(self.bands[own][0] - centre))
            return key if abs(self.bands[key][0] - centre) <= width else None
        return key if key in (*self.bands, *self.others) else None


def _bands(text: str) -> dict[str, tuple[float, float]]:
    found = re.findall(r"(\w+):(\d+)/(\d+)", text)
    return {f"B{name}": (float(centre), float(width)) for name, centre, width in found}


# One row serves all satellites of a kind, so that the scenes of a time series have the same bands.
SENTINEL_2 = Sensor(
    "sentinel-2",
    _bands(
        "1:443/21 2:492/66 3:560/36 4:665/31 5:704/15 6:741/15 7:783/20 8:833/106 8A:865/21 "
        "9:945/20 10:1374/31 11:1614/91 12:2202/175"
    ),
    r"(sentinel|s)2[a-d]?",
    r"\b(s2[a-d]|sentinel ?2|t\d\d[a-z]{3} \d{8}t|hls s30)",
    ("2 3 4 8", "2 3 4 8 11 12", "2 3 4 5 6 7 8 8A 11 12", "1 2 3 4 5 6 7 8 8A 9 11 12"),
    atmospheric=("B1", "B9", "B10"),
)
LANDSAT_OLI = Sensor(
    "landsat-8",
    _bands("1:443/16 2:482/60 3:561/57 4:655/37 5:865/28 6:1609/85 7:2201/187 9:1373/20"),
    r"landsat0?[89]|oli",
    r"\b(l[co]0?[89]|hls l30)",
    ("2 3 4 5", "2 3 4 5 6 7", "1 2 3 4 5 6 7"),
    ("B8", "B10", "B11"),
    ("B9",),
)
LANDSAT_TM = Sensor(
    "landsat-5",
    _bands("1:485/70 2:560/80 3:660/60 4:832/135 5:1650/200 7:2215/265"),
    r"landsat0?[457]|e?tm",
    r"\bl[te]0?[457]",
    ("1 2 3 4", "1 2 3 4 5 6 7"),
    ("B6", "B8"),
)
LANDSAT_MSS = Sensor(
    "landsat-mss", _bands("1:550/100 2:650/100 3:750/100 4:950/300"), "(landsat)?mss", r"\blm0?[45]"
)
SENSORS = (SENTINEL_2, LANDSAT_OLI, LANDSAT_TM, LANDSAT_MSS)


def sensor_called(name: str) -> Sensor:
    """Return the sensor of `--sensor`: a row of the table, or else one of earthlib's."""
    folded = words_of(name).replace(" ", "")
    if own := next((each for each in SENSORS if re.fullmatch(each.spelled, folded)), None):
        return own
    from earthlib.sensors import supported_sensors

    others = {
        title.lower(): each
        for title, each in supported_sensors.items()
        if band_keys(each.band_names) or title == "VIIRS"
        if not re.match("Landsat|Sentinel|Pelican", title)  # Pelican's first is panchromatic.
    }
    if folded not in others:
        listed = ", ".join(["sentinel-2, landsat-4, -5, -7, -8, -9, landsat-mss", *others])
        raise HsuError(f"--sensor {name} is not one of {listed}. Give --wavelengths instead.")
    found = others[folded]
    sizes = np.round(1000.0 * np.c_[found.band_centers, found.band_widths]).tolist()
    keys = band_keys(found.band_names) or found.band_names
    return Sensor(folded, {key: (a, b) for key, (a, b) in zip(keys, sizes, strict=True)})


def evident_sensor(names: Sequence[str], file: str = "") -> Sensor | None:
    """Return the only sensor that has such bands, or whose maker names a `file` of one so."""
    keys = [key for name in names if not is_other_layer(name) and (key := band_key(name))]
    found, words = set(keys), {words_of(name) for name in names}
    for sensor in SENSORS:
        if re.search(sensor.products, words_of(file)) and all(map(sensor.key_of, keys)):
            return sensor
    telling = "B8A" in found or {"B11", "B12"} <= found or found == {"B2", "B3", "B4", "B8"}
    if telling and found <= SENTINEL_2.bands.keys() and not only_count(keys):
        return SENTINEL_2
    if words & {"sr b6", "st b10"}:
        return LANDSAT_OLI
    return LANDSAT_TM if "st b6" in words or {"sr b1", "sr b5", "sr b7"} <= words else None


def other_layers(names: Sequence[str], sensor: Sensor | None) -> list[bool]:
    """Flag the layers that are no part of a spectrum."""
    return [
        is_other_layer(name) or bool(sensor and band_key(name) in sensor.others) for name in names
    ]
