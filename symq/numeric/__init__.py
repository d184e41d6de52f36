"""Exact input, precision control, roots, matrices and first passage in a chain."""
