"""Whether the endmembers suffice: what one more would add, and what they leave unexplained."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.clusters import Clusters, run_em
from hsu_cli.methods.auto.count import components_above_noise
from hsu_cli.methods.auto.directions import Directions
from hsu_cli.methods.auto.regions import Regions, connected_parts
from hsu_cli.methods.auto.search import DRAWS, with_one_more
from hsu_cli.methods.fit import Findings, OneMore
from hsu_cli.numerics.signal import SignalSubspace

# A region is badly explained if it lies this many degrees from every mixture, and this many times
# as far as both the typical region and what its own pixels' scatter would allow.
_BAD_DEGREES, _BAD_TIMES = 8.0, 3.0
_MOST_TO_EXTEND = 20  # Beside so many endmembers, one more is a variant, and slow to find.
_COHERENT_PIXELS = 50
_LARGE_SHARE = 0.03


def adequacy(subspace: SignalSubspace, regions: Regions, vertices: Array) -> Findings:
    """Return the count that the noise floor shows, or else what one material more would add."""
    signal, marginal = components_above_noise(subspace.energies, subspace.count)
    if marginal is not None:
        return Findings(components_above_noise=signal)
    if not subspace.variable or vertices.shape[1] >= min(*regions.means.shape, _MOST_TO_EXTEND):
        return Findings()
    data, vertices = Directions.of(regions).drawn(DRAWS), vertices[:, vertices.any(axis=0)]
    more = with_one_more(data, run_em(data, Clusters.at(vertices), 5))
    spectra = more.clusters.spectra
    misfit = data.misfit(np.column_stack([vertices, spectra[:, -1]])) / data.misfit(vertices)
    spectrum = subspace.spectra(spectra[:, -1:])[:, 0].clip(0)
    return Findings(one_more=OneMore(spectrum, float(more.covers[-1]), misfit))


def unexplained(regions: Regions, vertices: Array) -> Array | None:
    """Number the connected parts (rows, cols) that no mixture explains, if they are large."""
    data = Directions.of(regions)
    residuals = data.squared_residuals(vertices)
    typical = np.median(np.repeat(residuals, regions.sizes))
    allowed = np.maximum(typical, data.scatter / regions.sizes) * _BAD_TIMES**2
    bad = residuals > np.maximum(allowed, np.radians(_BAD_DEGREES) ** 2)
    if data.weights @ bad < _LARGE_SHARE:
        return None
    parts = connected_parts(bad[regions.labels] & (regions.labels >= 0))
    parts[np.bincount(parts.ravel())[parts] < _COHERENT_PIXELS] = 0
    large = np.count_nonzero(parts) >= _LARGE_SHARE * regions.sizes.sum()
    return np.where(regions.labels >= 0, parts, -1) if large else None
