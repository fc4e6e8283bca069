"""The user's choices of how to read a cube."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from hsu_cli.options.declared import Declared
from hsu_cli.options.kinds import (
    Date,
    FillValue,
    Group,
    ImageSource,
    Masks,
    Number,
    NumberSource,
    Option,
    PixelWindow,
    Ranges,
    Switch,
)
from hsu_cli.options.settings import Image, NumberRanges


@dataclass(frozen=True, kw_only=True, repr=False)
class InputOptions(Declared):
    """How to read a cube. Each field takes what the flag of the same name takes.

    Ranges may also be lists: `drop_bands=[1, 2, (103, 113)]`, `window=((0, 100), (50, 150))`.
    `mask`, `exclude`, `white` and `dark` may be arrays, and the first two lists of several.
    """

    GROUP = Group.READING

    drop_bands: Annotated[
        NumberRanges | None,
        Ranges(
            "RANGES",
            "Bands to leave out, from 1: 1-4,103-113. Both ends of a range are included.",
            group=Group.SELECTION,
            common=True,
        ),
    ] = None
    drop_wavelengths: Annotated[
        NumberRanges | None,
        Ranges(
            "RANGES",
            "Wavelengths to leave out, in nm: 1340-1460. Separate ranges with commas. For a cube "
            "with wavenumbers, give those.",
            group=Group.SELECTION,
            common=True,
        ),
    ] = None
    nodata: Annotated[
        float | None,
        FillValue(
            "VALUE",
            "A stored value that means no data. It adds to any that the file declares.",
            group=Group.SELECTION,
            common=True,
        ),
    ] = None
    mask: Annotated[
        Image | None,
        Masks(
            "PATH",
            "Keep only the pixels that this file marks. PATH has polygons, or is an image that is "
            "not 0 at those pixels. Repeat it to keep what all the masks keep.",
            group=Group.SELECTION,
            common=True,
        ),
    ] = None
    exclude: Annotated[
        Image | None,
        Masks(
            "PATH",
            "Leave out the pixels that this file marks. PATH has polygons, or is an image that is "
            "not 0 at those pixels; repeatable.",
            group=Group.SELECTION,
        ),
    ] = None
    window: Annotated[
        str | Sequence[Any] | None,
        PixelWindow(
            "ROWS,COLS",
            "Use only this part of the image: 0:100,50:150. Rows and columns count from 0, and the "
            "end is left out, as in Python. Default: the whole image.",
            group=Group.SELECTION,
            common=True,
        ),
    ] = None
    variable: Annotated[
        str | None,
        Option(
            "NAME",
            "The array to read from a file of several. Default: the one that is far larger than "
            "the others. Or, where bands have names, the bands to use: B02,B03,B04.",
            common=True,
        ),
    ] = None
    date: Annotated[
        str | None,
        Date(
            "DATE",
            "The date to read from a file of several: 2023-06-01. Give as much as tells them "
            "apart, from 2023-06 to 2023-06-01T10:30 (UTC).",
        ),
    ] = None
    band_axis: Annotated[
        int | None,
        Number(
            "AXIS",
            "The axis that holds the bands, for an array whose file does not say: 0, 1 or 2.",
            whole=True,
            at_least=-3,
            at_most=2,
        ),
    ] = None
    wavelengths: Annotated[
        str | Path | Iterable[float] | None,
        NumberSource(
            "FILE",
            "The band centres, for a cube that has none. FILE has a line for each band, with its "
            "centre and perhaps its width; or it is an ENVI header that has them.",
            common=True,
        ),
    ] = None
    sensor: Annotated[
        str | None,
        Option(
            "NAME",
            "The sensor that took the bands, if their names do not tell: sentinel-2; landsat-4, "
            "-5, -7, -8, -9 or -mss; aster, avnir2, modis, viirs, dove, dove-r, superdove or "
            "skysat.",
            suggestions=("sentinel-2", *(f"landsat-{number}" for number in "45789")),
        ),
    ] = None
    resolution: Annotated[
        float | None,
        Number(
            "METRES",
            "The pixel size at which to read a product with a file for each band. Default: the "
            "finest that most bands have.",
            positive=True,
        ),
    ] = None
    white: Annotated[
        Image | None,
        ImageSource(
            "PATH",
            "An image of a white reference. The cube becomes reflectance: (raw - dark) / (white - "
            "dark).",
        ),
    ] = None
    dark: Annotated[
        Image | None,
        ImageSource(
            "PATH", "An image of the dark signal, to subtract from the cube and from --white."
        ),
    ] = None
    mask_below: Annotated[
        float | None,
        Number(
            "VALUE",
            "Leave out pixels whose mean over the bands, after scaling, is below this: a dark "
            "background.",
            group=Group.SELECTION,
        ),
    ] = None
    mask_above: Annotated[
        float | None,
        Number(
            "VALUE",
            "Leave out pixels whose mean over the bands, after scaling, is above this: a white "
            "tray.",
            group=Group.SELECTION,
        ),
    ] = None
    scale: Annotated[
        float | None,
        Number(
            "FACTOR",
            "Multiply the stored values by this: 0.0001. Default: what the file declares, or else "
            "1.",
            positive=True,
            common=True,
        ),
    ] = None
    offset: Annotated[
        float | None,
        Number(
            "VALUE",
            "Add this after scaling: -0.1. Default: what the file declares, or else 0.",
            at_least=-math.inf,
            common=True,
        ),
    ] = None
    keep_clouds: Annotated[
        bool | None,
        Switch(
            help="Keep the pixels that the cube's quality layers flag as cloud or saturated. By "
            "default they are left out.",
            group=Group.SELECTION,
        ),
    ] = None

    @property
    def masks(self) -> tuple[Any, ...]:
        """The masks as a tuple, whether there are none, one or several."""
        return _as_tuple(self.mask)

    @property
    def exclusions(self) -> tuple[Any, ...]:
        """Likewise, the images and polygons of `exclude`."""
        return _as_tuple(self.exclude)


def _as_tuple(masks: Any) -> tuple[Any, ...]:
    if isinstance(masks, tuple):
        return masks
    return (masks,) if masks else ()
