"""Projections, least squares, subspaces, noise and threads: what every method builds on."""
