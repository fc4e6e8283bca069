"""Points and polygons with attributes, and the pixels that they mark."""
