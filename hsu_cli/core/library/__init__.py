"""Working with given spectra: resampling them, and matching against them."""
