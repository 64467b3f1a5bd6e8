"""Plots, block diagrams, tables and the HTML report."""
