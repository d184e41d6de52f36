"""The ways to solve the factorisation in balls. `solution` chooses among them."""
