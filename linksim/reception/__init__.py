"""Running a receiver on a recording."""
