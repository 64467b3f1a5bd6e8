"""Draw docs/waveform-offset-loop.png: OQPSK and MSK with timing and carrier recovery."""

from common import run_example, save

run_example("waveforms.md", 4)
save("offset.png", "waveform-offset-loop")
