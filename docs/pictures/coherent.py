"""Draw docs/coherent.png: one polarisation along a blind coherent receiver."""

from common import run_example, save

save(run_example("optical.md", 2)["figure"], "coherent", colors=16)
