"""Draw docs/equalizer-ber.png: three kinds of equalizer on Proakis B."""

from common import run_example, save

run_example("equalizers.md", 0)
save("ber.png", "equalizer-ber")
