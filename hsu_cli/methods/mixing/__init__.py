"""Mixing models, each of which takes spectra to where they mix linearly. No solver knows them."""
