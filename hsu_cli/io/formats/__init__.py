"""Plain image formats, each opened as a `Raster`."""
