"""Images of any plain format, each opened as a `Raster`, and views of them."""
