"""Ranking equalizers on a capture."""
