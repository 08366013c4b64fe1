"""Responses in time and in frequency, for full and reduced models alike."""
