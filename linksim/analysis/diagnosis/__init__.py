"""Finding out why a receiver fails, by trying variants of it on a few frames."""
