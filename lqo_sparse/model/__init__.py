"""The data, checked once on entry."""
