"""Noticing that a signal has changed."""
