"""Spectra of open water, from a bio-optical model.

With absorption a and backscattering b, u = b / (a + b) gives the reflectance below the surface
(Gordon and others 1988), from which follows the one above it (Lee, Carder and Arnone 2002). Pure
water, algae, dissolved organic matter and sediment absorb or scatter. The surface adds sky light.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array

# Per metre, by nanometres. Rounded from Pope and Fry 1997 and Kou and others 1993.
_WATER_ABSORPTION = {
    **{400: 0.0066, 450: 0.0092, 500: 0.02, 520: 0.041, 550: 0.057, 575: 0.077, 600: 0.22},
    **{650: 0.34, 680: 0.47, 700: 0.62, 720: 1.2, 740: 2.7, 770: 2.8, 810: 2.2, 830: 3.1},
    **{850: 4.2, 900: 6.5, 940: 20, 970: 48, 1000: 41, 1070: 14, 1150: 90, 1300: 135},
    **{1400: 1200, 2500: 5000},
}
# From clear to turbid water.
_PARAMETER_RANGES = np.array(
    [
        [0.3, 60],  # Chlorophyll, in mg/m3.
        [0.05, 3],  # The absorption of dissolved matter at 440 nm, per metre.
        [0.3, 60],  # Sediment, in g/m3.
        [0.001, 0.03],  # The surface's reflectance at 550 nm.
    ]
)
# The steps of a Kronecker sequence, for those parameters and for the colour of the sky.
_SEQUENCE_STEPS = np.sqrt([2, 3, 5, 7, 11])


def water_spectra(wavelengths: Array, count: int) -> Array:
    """Return the reflectance (bands, count) of waters that are spread evenly over the ranges."""
    quantiles = _SEQUENCE_STEPS[:, None] * (np.arange(count) + 1) % 1
    low, high = _PARAMETER_RANGES.T[:, :, None]
    chlorophyll, dissolved, sediment, surface = low * (high / low) ** quantiles[:4]
    algae = chlorophyll**0.7
    nm = wavelengths[:, None]

    pure = np.exp(np.interp(nm, list(_WATER_ABSORPTION), np.log(list(_WATER_ABSORPTION.values()))))
    pigment = np.exp(-0.5 * ((nm - 440) / 50) ** 2) + 0.5 * np.exp(-0.5 * ((nm - 675) / 14) ** 2)
    absorption = pure + 0.05 * algae * pigment + dissolved * np.exp(-0.016 * (nm - 440))
    absorption += 0.04 * sediment * np.exp(-0.011 * (nm - 440))
    particles = (0.01 * sediment + 0.0015 * algae) * (550 / nm) ** 0.7
    backscattering = 0.0011 * (500 / nm) ** 4.3 + particles

    u = backscattering / (absorption + backscattering)
    below_surface = 0.089 * u + 0.125 * u**2
    sky = surface * (550 / nm) ** (1.5 * quantiles[4])
    return np.asarray(np.pi * 0.52 * below_surface / (1 - 1.7 * below_surface) + sky)
