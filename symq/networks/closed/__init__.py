"""Closed networks: their normalising constants, and the times along their paths."""
