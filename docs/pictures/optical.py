"""Draw docs/optical.png: a linear and a Volterra equalizer behind a fibre."""

from common import run_example, save

run_example("optical.md")
save("optical.png", "optical")
