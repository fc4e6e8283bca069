"""Methods that are given spectra: least squares, classes, MESMA and sparse selection."""
