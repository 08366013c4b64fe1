"""Assembling an `LQOSystem` from named variables for `load`, and taking one apart for `save`."""
