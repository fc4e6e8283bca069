"""The vocabulary of titles: what people call the columns of tables and the arrays of files."""

# The name of an array of wavelengths, in lower case, in a MAT, HDF5 or NetCDF file.
WAVELENGTH_VARIABLE = (
    r"(band_?|cent\w+_)?(wavelengths?|wave(len)?s?|wl|wvl|wavs?|lambda|wavenumbers?|raman_?shifts?"
    r"|axisscale)(_\w+)?"
)
