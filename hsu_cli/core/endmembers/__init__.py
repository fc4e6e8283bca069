"""Estimating the endmembers, and counting them."""
