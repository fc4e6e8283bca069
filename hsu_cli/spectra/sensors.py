"""The table of multispectral sensors, and telling a sensor from the names of its bands."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hsu_cli.base.band_names import (
    COMMON_BANDS,
    band_key,
    is_non_spectral_layer,
    is_plain_numbering,
    normalise_words,
)
from hsu_cli.base.errors import HsuError


@dataclass(frozen=True)
class Sensor:
    """A multispectral instrument.

    Attributes:
        bands: The centre and the width of each band in nanometres, by its key, such as B4.
        aliases: A pattern for what --sensor takes, without blanks or hyphens, if not just `name`.
        file_pattern: A pattern for the words in the names that its maker gives to files.
        usual_band_sets: The bands that people stack, in the orders that they stack them in.
        non_spectral: The thermal and panchromatic bands, which are no part of a spectrum.
        atmospheric: The bands that measure the air and not the ground.
    """

    name: str
    bands: Mapping[str, tuple[float, float]]
    aliases: str | None = None
    file_pattern: str | None = None
    usual_band_sets: tuple[str, ...] = ()
    non_spectral: tuple[str, ...] = ()
    atmospheric: tuple[str, ...] = ()

    def band_key_for(self, name: str) -> str | None:
        """Return the band that a name means. A common name, such as red, means the nearest."""
        key = band_key(name) or name
        if key in COMMON_BANDS:
            centre, width = COMMON_BANDS[key]
            nearest = min(self.bands, key=lambda band: abs(self.bands[band][0] - centre))
            band_centre, band_width = self.bands[nearest]
            return nearest if abs(band_centre - centre) <= max(width, band_width / 2) else None
        return key if key in (*self.bands, *self.non_spectral) else None

    @property
    def usual_stacks(self) -> list[tuple[str, ...]]:
        """The keys of each usual set of bands; or else of all the bands, as the maker has them."""
        stacks = [tuple(f"B{band}" for band in bands.split()) for bands in self.usual_band_sets]
        return stacks or [tuple(self.bands)]


def _parse_bands(text: str) -> dict[str, tuple[float, float]]:
    """Parse entries of the form KEY:CENTRE/WIDTH."""
    entries = re.findall(r"(\w+):(\d+)/(\d+)", text)
    return {key: (float(centre), float(width)) for key, centre, width in entries}


# One row serves all satellites of a kind, so that the scenes of a time series have the same bands.
SENTINEL_2 = Sensor(
    "sentinel-2",
    _parse_bands(
        "B1:443/21 B2:492/66 B3:560/36 B4:665/31 B5:704/15 B6:741/15 B7:783/20 B8:833/106 "
        "B8A:865/21 B9:945/20 B10:1374/31 B11:1614/91 B12:2202/175"
    ),
    aliases=r"(sentinel|s)2[a-d]?",
    file_pattern=r"\b(s2[a-d]|sentinel ?2|t\d\d[a-z]{3} \d{8}t|hls s30)",
    usual_band_sets=(
        "2 3 4 8",
        "2 3 4 8 11 12",
        "2 3 4 5 6 7 8 8A 11 12",
        "2 3 4 5 6 7 8 11 12 8A",  # By the names of the files.
        "2 3 4 8 5 6 7 8A 11 12",  # By resolution.
        "11 12 2 3 4 5 6 7 8 8A",  # By names without a leading zero.
        "1 2 3 4 5 6 7 8 8A 9 11 12",
        "1 2 3 4 5 6 7 8 9 11 12 8A",
        "2 3 4 8 5 6 7 8A 11 12 1 9",
        "1 11 12 2 3 4 5 6 7 8 8A 9",
        "1 2 3 4 5 6 7 8 8A 9 10 11 12",
        "1 2 3 4 5 6 7 8 9 10 11 12 8A",
        "2 3 4 8 5 6 7 8A 11 12 1 9 10",
        "1 10 11 12 2 3 4 5 6 7 8 8A 9",
    ),
    atmospheric=("B1", "B9", "B10"),
)
LANDSAT_OLI = Sensor(
    "landsat-8",
    _parse_bands(
        "B1:443/16 B2:482/60 B3:561/57 B4:655/37 B5:865/28 B6:1609/85 B7:2201/187 B9:1373/20"
    ),
    aliases=r"landsat0?[89]|oli",
    file_pattern=r"\b(l[co]0?[89]|hls l30)",
    usual_band_sets=(
        "2 3 4 5",
        "2 3 4 5 6 7",
        "1 2 3 4 5 6 7",
        "1 2 3 4 5 6 7 9",
        "1 2 3 4 5 6 7 8 9 10 11",
    ),
    non_spectral=("B8", "B10", "B11"),
    atmospheric=("B9",),
)
LANDSAT_TM = Sensor(
    "landsat-5",
    _parse_bands("B1:485/70 B2:560/80 B3:660/60 B4:832/135 B5:1650/200 B7:2215/265"),
    aliases=r"landsat0?[457]|e?tm",
    file_pattern=r"\bl[te]0?[457]",
    usual_band_sets=("1 2 3 4", "1 2 3 4 5 7", "1 2 3 4 5 6 7"),
    non_spectral=("B6", "B8"),
)
SENSORS = (
    SENTINEL_2,
    LANDSAT_OLI,
    LANDSAT_TM,
    Sensor(
        "landsat-mss",
        _parse_bands("B1:550/100 B2:650/100 B3:750/100 B4:950/300"),
        aliases="(landsat)?mss",
        file_pattern=r"\blm0?[45]",
    ),
    Sensor("avnir2", _parse_bands("B1:460/80 B2:560/80 B3:650/80 B4:825/130")),
    Sensor(
        "aster",
        _parse_bands(
            "B1:560/80 B2:660/60 B3N:820/80 B4:1650/100 B5:2165/40 B6:2205/40 B7:2260/50 "
            "B8:2330/70 B9:2395/70"
        ),
    ),
    Sensor("dove", _parse_bands("B1:485/60 B2:545/90 B3:630/80 B4:820/80")),
    Sensor("dover", _parse_bands("B1:490/53 B2:566/38 B3:666/32 B4:869/42")),
    Sensor(
        "modis",
        _parse_bands("B1:645/50 B2:858/35 B3:469/20 B4:555/20 B5:1240/20 B6:1640/24 B7:2130/50"),
        usual_band_sets=("1 2 3 4 5 6 7", "3 4 1 2 5 6 7"),
    ),
    Sensor("skysat", _parse_bands("B1:482/65 B2:555/80 B3:650/90 B4:820/160")),
    Sensor(
        "superdove",
        _parse_bands(
            "B1:441/21 B2:490/50 B3:531/36 B4:565/36 B5:610/20 B6:665/30 B7:705/16 B8:865/40"
        ),
        usual_band_sets=("2 4 6 8", "1 2 3 4 5 6 7 8"),
    ),
    Sensor(
        "viirs",
        _parse_bands(
            "M2:445/18 M3:490/20 M4:555/20 M5:673/20 M7:865/39 M8:1240/20 M10:1610/60 M11:2250/50"
        ),
    ),
)


def sensor_by_name(name: str) -> Sensor:
    """Return the sensor that `--sensor` names."""
    folded = normalise_words(name).replace(" ", "")
    for sensor in SENSORS:
        if re.fullmatch(sensor.aliases or sensor.name, folded):
            return sensor
    plain_names = ", ".join(sensor.name for sensor in SENSORS if not sensor.aliases)
    raise HsuError(
        f"--sensor {name} is not one of sentinel-2, landsat-4, -5, -7, -8, -9, landsat-mss, "
        f"{plain_names}. Give --wavelengths instead."
    )


def infer_sensor(names: Sequence[str], file: str = "") -> Sensor | None:
    """Return the sensor that the name of a band's `file`, or else the bands' `names`, point to."""
    keys = [key for name in names if not is_non_spectral_layer(name) and (key := band_key(name))]
    for sensor in SENSORS:
        names_file = sensor.file_pattern and re.search(sensor.file_pattern, normalise_words(file))
        if names_file and all(map(sensor.band_key_for, keys)):
            return sensor
    if _are_sentinel_2_bands(keys):
        return SENTINEL_2
    # Landsat's band 6 is reflectance (SR) on OLI, and temperature (ST) on TM.
    words = {normalise_words(name) for name in names}
    if words & {"sr b6", "st b10"}:
        return LANDSAT_OLI
    if "st b6" in words or {"sr b1", "sr b5", "sr b7"} <= words:
        return LANDSAT_TM
    return None


def _are_sentinel_2_bands(keys: Sequence[str]) -> bool:
    """Say whether Sentinel-2 has these bands, and no other sensor would number them so."""
    bands = set(keys)
    distinctive = "B8A" in bands or {"B11", "B12"} <= bands or bands == {"B2", "B3", "B4", "B8"}
    return distinctive and bands <= SENTINEL_2.bands.keys() and not is_plain_numbering(keys)


def flag_other_layers(names: Sequence[str], sensor: Sensor | None) -> list[bool]:
    """Flag the layers that are no part of a spectrum."""
    non_spectral = sensor.non_spectral if sensor else ()
    return [is_non_spectral_layer(name) or band_key(name) in non_spectral for name in names]
