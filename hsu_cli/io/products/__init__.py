"""Sensors' products as they are distributed: a module each."""
