"""Norms, inner products, errors and gradients in H2."""
