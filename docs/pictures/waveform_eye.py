"""Draw docs/waveform-eye.png: the eye of 16-QAM with a raised-cosine pulse."""

from common import run_example, save

run_example("waveforms.md", 0)
save("eye.png", "waveform-eye")
