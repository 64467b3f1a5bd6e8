"""Draw docs/channel-fading.png: two fading taps, and their response over time."""

from common import run_example, save

run_example("channels.md", 0)
save("response.png", "channel-fading")
