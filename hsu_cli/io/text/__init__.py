"""Text files: their decoding, the cells of tables, and ENVI headers."""
