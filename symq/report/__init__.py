"""Documents and tables."""
