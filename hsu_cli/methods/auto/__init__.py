"""The default, `--preset auto`: regions, endmembers, and settings drawn from the data."""
