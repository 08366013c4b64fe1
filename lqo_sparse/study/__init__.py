"""Comparing back ends on one model."""
