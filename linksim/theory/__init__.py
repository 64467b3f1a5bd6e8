"""Closed forms, bounds, and error rates too low to count."""
