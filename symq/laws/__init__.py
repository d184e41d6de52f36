"""Probability laws: continuous, discrete and joint, the standard families, fitting, and plots."""
