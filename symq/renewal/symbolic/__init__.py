"""The factorisation and its consequences, as formulas."""
