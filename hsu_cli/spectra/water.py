"""Spectra of open water, from a bio-optical model.

With absorption a and backscattering b, u = b / (a + b) gives the reflectance below the surface
(Gordon and others 1988), and that the one above it (Lee, Carder and Arnone 2002). Beside pure
water, algae, dissolved organic matter and sediment take part. The surface adds sky light.
"""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array

# The absorption of pure water per metre, rounded from Pope and Fry 1997 and Kou and others 1993.
_PURE = {400: 0.0066, 450: 0.0092, 500: 0.02, 520: 0.041, 550: 0.057, 575: 0.077, 600: 0.22}
_PURE |= {650: 0.34, 680: 0.47, 700: 0.62, 720: 1.2, 740: 2.7, 770: 2.8, 810: 2.2, 830: 3.1}
_PURE |= {850: 4.2, 900: 6.5, 940: 20, 970: 48, 1000: 41, 1070: 14, 1150: 90, 1300: 135}
_PURE |= {1400: 1200, 2500: 5000}
# From clear to turbid: chlorophyll in mg/m3, dissolved matter's absorption at 440 nm per metre,
# sediment in g/m3, and the surface's reflectance at 550 nm.
_RANGES = np.array([[0.3, 60], [0.05, 3], [0.3, 60], [0.001, 0.03]])
_PRIMES = np.array([2, 3, 5, 7, 11])


def water_spectra(wavelengths: Array, count: int) -> Array:
    """Return the reflectance (bands, count) of waters that are spread evenly over the ranges."""
    spread = np.sqrt(_PRIMES)[:, None] * (np.arange(count) + 1) % 1  # A Kronecker sequence.
    low, high = _RANGES.T[:, :, None]
    chlorophyll, dissolved, sediment, surface = low * (high / low) ** spread[:4]
    nm, algae = wavelengths[:, None], chlorophyll**0.7
    pigment = np.exp(-0.5 * ((nm - 440) / 50) ** 2) + 0.5 * np.exp(-0.5 * ((nm - 675) / 14) ** 2)
    absorption = np.exp(np.interp(nm, list(_PURE), np.log(list(_PURE.values()))))
    absorption = absorption + 0.05 * algae * pigment + dissolved * np.exp(-0.016 * (nm - 440))
    absorption += 0.04 * sediment * np.exp(-0.011 * (nm - 440))
    particles = (0.01 * sediment + 0.0015 * algae) * (550 / nm) ** 0.7
    scattering = 0.0011 * (500 / nm) ** 4.3 + particles
    u = scattering / (absorption + scattering)
    below = 0.089 * u + 0.125 * u**2
    sky = surface * (550 / nm) ** (1.5 * spread[4])
    return np.asarray(np.pi * 0.52 * below / (1 - 1.7 * below) + sky)
