"""Several antennas: spreading symbols over them, and combining or separating what they receive."""
