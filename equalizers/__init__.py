"""Equalizers and sequence detectors. Part of the linksim distribution."""
