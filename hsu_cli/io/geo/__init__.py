"""Grids, and the points and polygons that mark pixels on them."""
