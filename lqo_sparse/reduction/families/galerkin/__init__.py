"""Galerkin projections of the model, whose basis is optimised for the error."""
