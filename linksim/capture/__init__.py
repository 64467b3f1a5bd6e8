"""Equalizing a measured capture whose sent symbols are known."""
