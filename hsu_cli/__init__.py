"""Hyperspectral unmixing by fast LL1 tensor decomposition (GradPAPA)."""

from hsu_cli.version import __version__

__all__ = ["__version__"]
