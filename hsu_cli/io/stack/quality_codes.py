"""The codes of the quality layers that satellites deliver, and how to tell which a layer holds."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import normalise_words
from hsu_cli.base.errors import HsuError
from hsu_cli.io.raster import Raster, missing_values

CodeTest = Callable[[Array], Array]
_LARGEST_CODE = 2**16 - 1
_BYTE_FILL = 255
_MAX_CLASSES = 998  # An image with more distinct values than this holds measurements.
_REFLECTANCE_DIVISOR = 10_000  # Scripts often divide a whole stack by this, its flags too.
_ROUNDING_ERROR = 0.01  # How far such a code may lie from a whole number, multiplied back.
_LAST_FMASK_CLASS = 5
_LAST_CLOUD_CLASS = 4  # Cloud detectors number thick cloud, thin cloud and shadow up to this.
_LIKELY_PERCENT = 50  # Above this probability, a pixel is more likely cloud than not.


def _among(*classes: int) -> CodeTest:
    return lambda codes: np.isin(codes[0], classes)


def _any_bit(bits: int) -> CodeTest:
    return lambda codes: codes[0] & bits != 0


def _any_band(bands: slice) -> CodeTest:
    return lambda codes: np.asarray(codes[bands].any(axis=0))


def _up_to(last: int) -> CodeTest:
    """Accept the codes up to the last, and the usual fill of a byte."""
    return lambda codes: (codes <= last) | (codes == _BYTE_FILL)


def _is_bqa_cloud(codes: Array) -> Array:
    """Bit 4 is cloud. Bits 7 and 8 are both set where the confidence of shadow is high."""
    shadow = 0b11 << 7
    return np.asarray((codes[0] & (1 << 4) != 0) | (codes[0] & shadow == shadow))


_NO_CODE = _among()
_EVERY_CODE = _up_to(_LARGEST_CODE)


@dataclass(frozen=True)
class QualityScheme:
    """How a kind of quality layer encodes clouds and missing data.

    Attributes:
        name_pattern: Matches the words by which such a layer is known.
        is_cloud: From the layer's codes (bands, rows, cols), flags cloud and its shadow.
        is_fill: Likewise flags the pixels that have no usable data.
        is_code: Says which whole numbers such a layer may hold.
        missing_code: The code that stands in for NaN and no-data.
        band_counts: How many bands such a layer may have.
        subject: What messages call the pixels that `is_cloud` flags, if it flags any.
        may_be_binary: Whether such a layer may hold only 0 and 1. If not, an image that does is a
            mask that somebody made from one.
        may_be_reversed: Whether some programs mark the clear pixels under this name instead.
        choose_variant: For a name that several schemes share, returns the one that a layer proves
            to have, or None.
    """

    name: str
    name_pattern: str
    is_cloud: CodeTest
    is_fill: CodeTest = _NO_CODE
    is_code: CodeTest = _EVERY_CODE
    missing_code: int = 0
    band_counts: tuple[int, ...] = (1,)
    subject: str | None = "cloud"
    may_be_binary: bool = True
    may_be_reversed: bool = False
    choose_variant: Callable[[Raster], QualityScheme | None] | None = None

    def for_layer(self, layer: Raster, remedy: str) -> QualityScheme:
        """Return the scheme by which to decode a layer of this name, or refuse with a `remedy`."""
        if layer.shape[0] not in self.band_counts:
            raise self._unreadable(layer, f"should have {self.band_counts[-1]} bands", remedy)
        scheme = self.choose_variant(layer) if self.choose_variant else self
        if scheme is None:
            raise HsuError(
                f"The values of the layer {self.name} in {layer.name} do not show how it is coded. "
                "Name it oa_fmask if 1 is clear and 2 cloud, cfmask if 0 is clear and 4 cloud, or "
                f"hls_fmask if it holds the bits of HLS. {remedy}",
                code="quality-layer",
            )
        return scheme

    def decode(self, layer: Raster, rows: slice, cols: slice, remedy: str) -> tuple[Array, Array]:
        """Return which pixels of a layer's window are cloud, and which are fill."""
        codes = _read_codes(layer, layer.read(rows, cols), self.missing_code)
        if codes is None or not self.is_code(codes).all():
            cause = "holds values that are not its codes, as after averaging or scaling"
            raise self._unreadable(layer, cause, remedy)
        return self.is_cloud(codes), self.is_fill(codes)

    def _unreadable(self, layer: Raster, cause: str, remedy: str) -> HsuError:
        message = f"The layer {self.name} in {layer.name} {cause}. {remedy}"
        return HsuError(message, code="quality-layer")


def _read_codes(layer: Raster, values: Array, missing_code: int) -> Array | None:
    """Return a layer's values as 16-bit codes, or None if they are no such whole numbers."""
    if (missing := _missing_codes(layer, values)) is not None:
        values = np.where(missing, 0, values)
    if values.dtype.kind == "f" and (values % 1).any():
        restored = values.astype(float) * _REFLECTANCE_DIVISOR
        values = restored.round()
        if np.abs(restored - values).max() > _ROUNDING_ERROR:
            return None
    # A stack of signed 16-bit bands wraps the highest codes round to negative numbers.
    if values.dtype != np.int16 and not 0 <= values.min() <= values.max() <= _LARGEST_CODE:
        return None
    codes = values.astype(np.uint16)
    if missing is not None:
        codes[missing] = missing_code
    return codes


def _missing_codes(layer: Raster, values: Array) -> Array | None:
    """Flag NaN and no-data. Zero stays a code: a stack declares it no-data for its bands' sake."""
    return missing_values(values, [fill for fill in layer.metadata.nodata or () if fill])


def distinct_codes(layer: Raster) -> set[float]:
    """Return the values of a layer of one band, if they are a few whole numbers; else none."""
    if layer.shape[0] != 1:
        return set()
    distinct: set[float] = set()
    for box in layer.layout.pieces():
        values = np.unique(layer.read_box(box)).astype(float)
        if (missing := _missing_codes(layer, values)) is not None:
            values = values[~missing]
        distinct.update(values[: _MAX_CLASSES + 1].tolist())
        if (values % 1).any() or len(distinct) > _MAX_CLASSES:
            return set()
    return distinct


def layer_names(layer: Raster) -> tuple[str, ...]:
    """Return the names that may say what an image is: those of its file and of its one band."""
    band_names = layer.metadata.band_names or ()
    return Path(layer.name).name, *(band_names if len(band_names) == 1 else ())


def _choose_fmask(layer: Raster) -> QualityScheme | None:
    """Tell apart the bits of HLS and the classes of python-fmask, which are both called Fmask.

    HLS leaves bit 0 unused, so its codes are even. Of the classes, 0 is no data and 1 is clear.
    The original Fmask has classes too, up to 4, of which 0 is clear and 1 is water.
    """
    codes = distinct_codes(layer) - {_BYTE_FILL}
    words = normalise_words(" ".join(layer_names(layer)))
    if max(codes, default=0) > _LAST_FMASK_CLASS:
        return _HLS_FMASK
    zero_is_fill = 0 not in codes or 0 in (layer.metadata.nodata or ())
    from_australia = re.search(r"\b(oa|dea|ga (ls|s2)\w*)\b", words)
    if from_australia or _LAST_FMASK_CLASS in codes or (1 in codes and zero_is_fill):
        return _PYTHON_FMASK
    # Where 0 is clear, both HLS and the original Fmask take 2 and 4 for cloud or its shadow.
    readings_agree = 0 in codes and codes <= {0, 2, 4}
    return _HLS_FMASK if readings_agree or re.search(r"\bhls", words) else None


def _choose_cloud_layer(layer: Raster) -> QualityScheme:
    """Tell a few classes of cloud from a probability in percent."""
    highest = max(distinct_codes(layer) - {_BYTE_FILL}, default=0)
    return _CLOUD_CLASSES if highest <= _LAST_CLOUD_CLASS else _CLOUD_PROBABILITY


# Harmonized Landsat and Sentinel-2. Bits 1 to 3 are cloud, its neighbours and shadow.
_HLS_FMASK = QualityScheme(
    "Fmask",
    "hls fmask",
    _any_bit(0b1110),
    _among(_BYTE_FILL),
    _up_to(_BYTE_FILL),
    missing_code=_BYTE_FILL,
)
# python-fmask and Digital Earth Australia. 2 is cloud and 3 shadow; 4 is snow and 5 water.
_PYTHON_FMASK = QualityScheme(
    "fmask", "oa fmask", _among(2, 3), _among(0, _BYTE_FILL), _up_to(_LAST_FMASK_CLASS)
)
# Sen2Cor's probability of cloud.
_CLOUD_PROBABILITY = QualityScheme(
    "MSK_CLDPRB",
    "cldprb",
    lambda codes: codes[0] > _LIKELY_PERCENT,
    _among(_BYTE_FILL),
    _up_to(100),
)
_CLOUD_CLASSES = QualityScheme(
    "cloud_mask",
    r"cloud ?mask|^clouds?$",
    lambda codes: codes[0] != 0,
    is_code=_up_to(_LAST_CLOUD_CLASS),
    may_be_reversed=True,
    choose_variant=_choose_cloud_layer,
)

# Snow is ground, so none of these masks it.
QUALITY_SCHEMES = (
    # Sentinel-2 L2A. 3 is shadow, 8 and 9 cloud, 10 cirrus; 0 no data, 1 saturated or defective.
    QualityScheme(
        "SCL",
        "scl|scene classification",
        _among(3, 8, 9, 10),
        _among(0, 1, _BYTE_FILL),
        _up_to(11),
        may_be_binary=False,
    ),
    # Landsat Collection 2. Bits 1 to 4 are dilated cloud, cirrus, cloud and shadow.
    QualityScheme(
        "QA_PIXEL", "qa pixel", _any_bit(0b11110), _any_bit(1), missing_code=1, may_be_binary=False
    ),
    # Bits 0 to 6 mark bands 1 to 7 as saturated. Bit 9 is a dropped pixel, 11 one behind terrain.
    QualityScheme(
        "QA_RADSAT",
        "qa radsat",
        _any_bit(0b1111111),
        _any_bit(1 << 9 | 1 << 11),
        _up_to(2**12 - 1),
        subject="saturated data",
    ),
    # Landsat Collection 1, Level 1.
    QualityScheme("BQA", "bqa", _is_bqa_cloud, _any_bit(1), missing_code=1, may_be_binary=False),
    # Sentinel-2 L1C. Its bands are opaque cloud, cirrus and snow. Earth Engine names each apart.
    QualityScheme("MSK_CLASSI_CIRRUS", "msk classi cirrus", lambda codes: codes[0] != 0),
    QualityScheme(
        "MSK_CLASSI",
        "msk classi(?! snow)",
        _any_band(slice(0, 2)),
        band_counts=(1, 2, 3),
    ),
    # Sentinel-2 in Earth Engine. Bit 10 is opaque cloud, and bit 11 cirrus.
    QualityScheme(
        "QA60",
        "qa ?60",
        _any_bit(0b11 << 10),
        is_code=lambda codes: np.isin(codes, (0, 1024, 2048, 3072)),
    ),
    _CLOUD_PROBABILITY,
    _HLS_FMASK,
    _PYTHON_FMASK,
    # The original Fmask. 2 is shadow and 4 cloud; 0 is land, 1 water and 3 snow.
    QualityScheme(
        "cfmask",
        "cfmask(?! conf)|fmask4",
        _among(2, 4),
        _among(_BYTE_FILL),
        _up_to(4),
        missing_code=_BYTE_FILL,
    ),
    QualityScheme("Fmask", "fmask", _NO_CODE, choose_variant=_choose_fmask),
    # Digital Earth Australia. 0 is no data, 1 clear and 2 cloud.
    QualityScheme("s2cloudless_mask", "oa s2cloudless mask", _among(2), _among(0), _up_to(2)),
    # Sentinel Hub and MAJA. Both have 0 for clear.
    QualityScheme("CLM", "clm", lambda codes: codes[0] != 0),
    # Planet. Bands 3 to 6 are shadow, two grades of haze, and cloud; bit 0 of band 8 is fill.
    QualityScheme(
        "UDM2",
        "udm2",
        _any_band(slice(2, 6)),
        lambda codes: codes[7] & 1 != 0,
        band_counts=(8,),
    ),
    # Sentinel Hub. 0 is no data.
    QualityScheme("dataMask", "datamask", _NO_CODE, _among(0), subject=None),
    _CLOUD_CLASSES,
)
