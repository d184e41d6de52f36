"""A Markov model that its user states by rules."""
