"""Solver studies, which compare the back ends on one model."""
