"""Ranking equalizers on one channel."""
