"""Files to cubes, spectra and results, and back. Nothing here knows a solver."""
