"""The mathematics, on NumPy arrays: no files and no printing.

Pixels are columns: `pixels` is (bands, N), `endmembers` (bands, R) and `abundances` (R, N), with
the N pixels in row-major order. `maps` are abundances shaped (R, rows, cols).
"""
