"""Draw docs/several-channels.png, with the second example of captures.md."""

from common import run_example, save

run_example("captures.md", 1)
save("several-channels.png", "several-channels", colors=32)
