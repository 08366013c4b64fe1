"""A small stable stand-in for a large model, by projection, and how good it is."""
