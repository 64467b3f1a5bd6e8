"""Finding the level, the timing, the carrier and the start of a signal."""
