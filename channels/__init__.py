"""Channel models. Part of the linksim distribution."""
