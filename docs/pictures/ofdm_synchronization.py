"""Draw docs/ofdm-synchronization.png: OFDM with offsets, with and without a synchronizer."""

from common import run_example, save

run_example("ofdm-synchronization.md", 0)
save("synchronised.png", "ofdm-synchronization")
