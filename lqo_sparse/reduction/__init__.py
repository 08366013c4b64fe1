"""The two-sided iteration, and what is built on it."""
