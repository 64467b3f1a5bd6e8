"""Draw docs/estimation-doppler.png: the Doppler spectrum of the tracked channel."""

from common import run_example, save

run_example("estimation.md", 4)
save("doppler.png", "estimation-doppler")
