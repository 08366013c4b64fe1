"""Assembling a finite-element export from its files, for `read_matrices`."""
