"""Draw docs/multichannel-ber.png and docs/multichannel-loop.png: equalizers on several antennas."""

from common import run_example, save

run_example("multichannel-equalizers.md", 2)
save("ber.png", "multichannel-ber")
save("loop.png", "multichannel-loop")
