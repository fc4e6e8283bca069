"""The unmixing methods, on NumPy arrays: no files and no printing."""
