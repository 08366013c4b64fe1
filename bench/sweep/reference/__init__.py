"""The right answers. They use NumPy and SciPy, and none of the package's algorithms."""
