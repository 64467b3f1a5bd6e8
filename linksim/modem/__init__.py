"""Bit sources, constellations, waveforms, demappers and framing."""
