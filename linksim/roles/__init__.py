"""The public bases through which a link learns what a block does."""
