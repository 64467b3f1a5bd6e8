"""The sound card. Part of the linksim distribution."""
