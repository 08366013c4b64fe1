"""Reading a power spectral density from a CSV file."""
