"""A canceller on recorded sound."""
