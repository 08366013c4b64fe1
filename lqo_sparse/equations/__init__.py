"""Sylvester equations and low-rank Gramian factors."""
