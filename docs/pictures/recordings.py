"""Draw docs/reception.png: what the general receiver finds in the page's own capture."""

from common import run_example, save

run_example("recordings.md")
save("reception.png", "reception")
