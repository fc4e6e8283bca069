"""Sensors' products as they are distributed, with a module for each."""
