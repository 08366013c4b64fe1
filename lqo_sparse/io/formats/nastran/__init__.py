"""Nastran's DMIG cards and bulk data, and its OP4 files, which are only recognised."""
