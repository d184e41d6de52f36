"""Formula, side definitions, exact rational functions, partial fractions and LaTeX."""
