"""Our default, `--preset auto`: regions, endmembers, their count, and the choice of settings."""
