"""Echo, noise and feedback cancellers."""
