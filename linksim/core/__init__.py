"""Blocks, graphs, random streams, errors and Numba settings."""
