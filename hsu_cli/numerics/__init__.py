"""Projections, least squares, subspaces and noise: what every method builds on."""
