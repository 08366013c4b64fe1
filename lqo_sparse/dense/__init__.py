"""Small matrices: Schur forms, triangular equations, distances and balancing."""
