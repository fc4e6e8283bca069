"""Finding a cube's quality layers: among its bands, beside them, or as its product's flags."""

from __future__ import annotations

from collections import defaultdict
from functools import partial

import numpy as np

from hsu_cli.io.geo.regrid import pixel_size
from hsu_cli.io.raster import Raster, StackEntry
from hsu_cli.io.stack.clouds import apply_quality_layer, find_quality_scheme, mask_clouds
from hsu_cli.io.stack.stack import best_version
from hsu_cli.io.views import take_bands
from hsu_cli.options.inputs import InputOptions


def with_quality_masks(raster: Raster, options: InputOptions) -> Raster:
    """Mask what any quality layer or flag marks, and warn if a product lacks its own."""
    versions = defaultdict(list)
    for entry in (*_layers_among_bands(raster), *raster.side_layers):
        if scheme := find_quality_scheme(entry.name):
            versions[scheme].append(entry.open())
    for scheme, layers in versions.items():
        best_size = pixel_size(best_version(layers, pixel_size(raster)))
        for layer in layers:
            if pixel_size(layer) == best_size:
                raster = apply_quality_layer(raster, layer, scheme, options)

    has_flags = any(scheme.subject == "cloud" for scheme in versions)
    for flags in () if options.keep_clouds else raster.cloud_flags:
        if (clouds := flags.read()) is not None:
            raster = mask_clouds(raster, options, clouds, flags.source, *flags.files)
            has_flags |= flags.source == raster.expected_flags
    if raster.expected_flags and not has_flags:
        return mask_clouds(raster, options, None, raster.expected_flags)
    return raster


def _layers_among_bands(raster: Raster) -> list[StackEntry]:
    """Return the bands that are no part of the spectrum, each as a layer of its own."""
    names = raster.metadata.band_names
    other_layers = raster.metadata.other_layers
    if names is None or other_layers is None:
        return []
    return [
        StackEntry(names[index], partial(take_bands, raster, [index]))
        for index in np.flatnonzero(other_layers).tolist()
    ]
