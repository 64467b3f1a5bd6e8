"""Draw docs/code-ber.png: soft and hard Viterbi decoding."""

from common import run_example, save

run_example("codes.md", 0)
save("ber.png", "code-ber")
