"""The second stage: put given spectra and a scene on common terms, and fit a model."""
