"""Laplace inversion: one file a route, and the choice between them."""

from symq.inversion.interface import invert

__all__ = ["invert"]
