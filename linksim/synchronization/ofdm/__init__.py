"""Timing and carrier recovery for OFDM."""
