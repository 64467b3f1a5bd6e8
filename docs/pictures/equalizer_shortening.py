"""Draw docs/equalizer-shortening.png: MLSE behind a shortening filter on a long channel."""

from common import run_example, save

run_example("equalizers.md", 8)
save("shortening.png", "equalizer-shortening")
