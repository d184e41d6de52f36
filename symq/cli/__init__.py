"""Model files and the command."""
