"""Measuring, cancelling and sending data on a sound card."""
