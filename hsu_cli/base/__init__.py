"""What every other package builds on: arrays, grids, spectra, errors, notes and limits."""
