"""Draw docs/captures.png, with the first example of captures.md."""

from common import run_example, save

run_example("captures.md")
save("captures.png", "captures")
