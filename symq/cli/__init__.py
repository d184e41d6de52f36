"""Model files and the command."""

from symq.cli.command import main

__all__ = ["main"]
