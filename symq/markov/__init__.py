"""Markov chains given by their rules."""
