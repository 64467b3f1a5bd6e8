"""Numba's settings, and the vector type. Nothing else imports Numba's internals."""
