"""A raster of class labels as a reference: telling it from fractions, and naming its classes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from hsu_cli.analysis.evaluate.matching import comparable_name
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.envi_header import read_header
from hsu_cli.io.text.text import one_line, read_xml
from hsu_cli.results.stored import StoredResult

MAX_LABELS = 256  # A byte's worth, which every legend of land cover fits in.
_MAX_PLAIN_LABELS = 20  # A band with more distinct values, all of them up to 100, is in percent.
_FULL_PERCENT = 100
# The names that programs give to the pixels of no class, as `comparable_name` spells them.
_NO_CLASS = {"nodata", "unclassified", "unlabelled", "unlabeled", "background", "maskedpixels"}


@dataclass(frozen=True, kw_only=True)
class LabelRaster(StoredResult):
    """A reference whose one map holds the number of each pixel's class.

    Attributes:
        class_names: The names that the file gives to those numbers, if it gives any.
    """

    class_names: Mapping[int, str]

    def label(self, code: int) -> str:
        """Return the name of a class, or '' if the number stands for none."""
        name = self.class_names.get(code) or str(code)
        return "" if comparable_name(name) in _NO_CLASS else name

    @property
    def is_zero_in_doubt(self) -> bool:
        """Whether the file leaves open if 0 is a class, or marks the pixels without one."""
        assert self.maps
        return not (self.class_names.get(0) or self.maps.metadata.nodata)


def read_class_names(raster: Raster) -> dict[int, str]:
    """Return the names of a raster's values, from its ENVI header or from GDAL's .aux.xml."""
    names: list[str] = []
    for file in raster.files:
        if file.suffix.lower() == ".hdr":
            with suppress(HsuError):  # ESRI's headers have the same suffix.
                names = names or read_header(file).names("class names")
        elif (sidecar := file.with_name(f"{file.name}.aux.xml")).is_file():
            categories = read_xml(sidecar).iterfind("PAMRasterBand/CategoryNames/Category")
            names = names or [category.text or "" for category in categories]
    return dict(enumerate(map(one_line, names)))


def distinct_codes(strips: Iterable[Array]) -> Array | None:
    """Return the distinct values of a band, or None unless they are a few whole numbers."""
    codes = np.empty(0)
    for strip in strips:
        codes = np.union1d(codes, strip[np.isfinite(strip)])
        if len(codes) > MAX_LABELS or (codes % 1).any():
            return None
    return codes


def look_like_labels(codes: Array, band_name: str, materials: Sequence[str]) -> bool:
    """Say whether a band's whole numbers are labels, and not one material's share of each pixel."""
    is_named_as_material = comparable_name(band_name) in set(map(comparable_name, materials)) - {""}
    if is_named_as_material or codes.max(initial=0) <= 1:
        return False
    spans_percentages = 0 in codes and _FULL_PERCENT in codes
    if len(codes) <= _MAX_PLAIN_LABELS:
        return not spans_percentages
    # The legends with many classes, such as CORINE's, have many numbers above 100.
    return bool(np.median(codes) > _FULL_PERCENT)


def not_labels_error(name: str) -> HsuError:
    return HsuError(
        f"--classes needs labelled points or polygons, or one band of up to {MAX_LABELS} whole "
        f"numbers, which {name} is not. To score fractions, leave out --classes.",
        code="not-labels",
    )
