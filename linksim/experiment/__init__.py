"""Experiment files, sweeps, stop rules, statistics, workers and results."""
