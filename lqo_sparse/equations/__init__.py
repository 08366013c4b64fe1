"""Large Sylvester equations, poles and stability."""
