"""Draw docs/waveform-coded-ofdm.png: coded and uncoded OFDM on a fading channel."""

from common import run_example, save

run_example("waveforms.md", 1)
save("ofdm.png", "waveform-coded-ofdm")
