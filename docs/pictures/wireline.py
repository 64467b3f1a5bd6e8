"""Draw docs/wireline.png, with the first example of wireline.md."""

from common import run_example, save

run_example("wireline.md")
save("wireline.png", "wireline", colors=48)
