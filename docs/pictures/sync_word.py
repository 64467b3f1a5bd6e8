"""Draw docs/sync-word.png: where the receiver finds the frames of three bursts."""

from common import run_example, save

save(run_example("recordings.md", 1)["figure"], "sync-word")
