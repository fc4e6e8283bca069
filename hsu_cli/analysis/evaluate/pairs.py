"""A result or a reference that is given in Python as the pair (endmembers, abundances)."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.fraction_tables import fraction_scale
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.python.objects import is_data_frame, spectra_from_object, to_numeric_array
from hsu_cli.io.python.xarray import is_data_array, spatial_first
from hsu_cli.io.raster import array_raster
from hsu_cli.results.stored import StoredResult


def is_pair(given: Any) -> bool:
    """Say whether a value is endmembers and abundances, and not an array with two rows."""
    if not (isinstance(given, tuple | list) and len(given) == 2):
        return False
    endmembers, abundances = given
    if isinstance(abundances, Mapping):  # They are two rows of a table of plots.
        return False
    if isinstance(endmembers, Spectra | Mapping) or is_data_frame(endmembers):
        return True
    shapes = [to_numeric_array(part, "the arrays").shape for part in given]
    return shapes[0] != shapes[1] or (isinstance(given, tuple) and len(shapes[0]) == 2)


def result_from_pair(pair: Any, image_shape: tuple[int, int] | None = None) -> StoredResult:
    """Take a pair as the result. Its pixels may be the rows of an image of `image_shape`."""
    if len(pair) != 2:
        raise HsuError(
            f"Expected the result to be (endmembers, abundances), got {len(pair)} items.",
            code="shape",
        )
    return _read_pair(pair, "result", image_shape)


def truth_from_pair(pair: Any, image_shape: tuple[int, int] | None) -> StoredResult:
    """Take a pair as the reference, whose abundances may be in percent."""
    truth = _read_pair(pair, "truth", image_shape)
    assert truth.maps
    maximum = float(np.nanmax(truth.maps.read_all(), initial=0))
    scale, notes = fraction_scale(maximum, Path(truth.name))
    spectra = replace(truth.spectra, notes=(*truth.spectra.notes, *notes))
    return replace(truth, spectra=spectra, maps=truth.maps.with_metadata(reflectance_scale=scale))


def on_bands_of(pair: StoredResult, other: StoredResult) -> StoredResult:
    """Give a pair's bare endmembers the other side's bands, if they are as many.

    Those may be what is left of a cube's bands, and so need not be numbered from 1 without gaps.
    """
    bands = pair.spectra.bands
    if bands.centres is None and bands.total is None and len(bands) == len(other.spectra.bands):
        return replace(pair, spectra=replace(pair.spectra, bands=other.spectra.bands))
    return pair


def _read_pair(pair: Any, name: str, image_shape: tuple[int, int] | None) -> StoredResult:
    endmembers, abundances = pair
    spectra = spectra_from_object(endmembers, f"the endmembers of the {name}")
    values = _materials_last(abundances, spectra, name)
    bands, count = spectra.values.shape
    if values.ndim not in (2, 3) or not values.size or values.shape[-1] != count:
        remedy = " Transpose the endmembers." if values.shape[-1:] == (bands,) else ""
        raise HsuError(
            f"Expected the {name} to be endmembers (bands, R) and abundances (rows, cols, R) or "
            f"(pixels, R), got {spectra.values.shape} and {values.shape}.{remedy}",
            code="shape",
        )
    if np.iscomplexobj(values) or np.isinf(values).any() or np.isinf(spectra.values).any():
        raise HsuError(f"The {name} has infinite or complex values.", code="not-finite")
    if values.ndim == 2:
        if not (image_shape and math.prod(image_shape) == len(values)):
            image_shape = len(values), 1
        values = values.reshape(*image_shape, count)
    maps = array_raster(np.moveaxis(values, -1, 0), name)
    return StoredResult(replace(spectra, source=name), maps)


def _materials_last(abundances: Any, spectra: Spectra, name: str) -> Array:
    """Return the abundances as an array. Any that bear the spectra's names get their order."""
    names = list(spectra.names)
    if is_data_frame(abundances) and set(abundances.columns) == set(names):
        abundances = abundances[names]
    elif is_data_array(abundances):
        abundances = spatial_first(abundances)
        if "material" in abundances.dims:
            abundances = abundances.transpose(..., "material")
            if set(abundances["material"].values) == set(names):
                abundances = abundances.sel(material=names)
    return to_numeric_array(abundances, f"the abundances of the {name}")
