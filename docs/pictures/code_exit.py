"""Draw docs/code-exit.png: the EXIT chart of a turbo equalizer."""

from common import run_example, save

run_example("codes.md", 4)
save("exit.png", "code-exit")
