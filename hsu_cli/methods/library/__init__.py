"""Working with given spectra: resampling, matching, and the fractions of their classes."""
