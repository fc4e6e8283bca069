"""Estimators of the number of materials."""
