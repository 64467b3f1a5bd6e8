"""Draw docs/matrix-taps.png and docs/capacity.png: matrix taps of a channel and a DFE, and a 2x2 channel's capacity."""

from common import run_example, save

run_example("matrix-channels.md", 5)
save("taps.png", "matrix-taps")
save("capacity.png", "capacity")
