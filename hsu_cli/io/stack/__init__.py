"""Multispectral stacks: bands that are known by name, and their quality layers."""
