"""Captures with several channels: hydrophones, antennas or polarisations."""
