"""Bit sources, constellations, demappers and framing."""
