"""Operations on bands and spectra: sensors, resampling, matching. Nothing here reads a file."""
