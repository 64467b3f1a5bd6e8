"""Error rates too low to count."""
