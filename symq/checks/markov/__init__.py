"""Independent checks of a model that is stated by rules."""
