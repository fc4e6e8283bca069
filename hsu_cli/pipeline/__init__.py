"""The one path of every run: scan the cube, fit a model, map the tiles, write the layers."""
