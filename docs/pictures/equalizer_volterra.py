"""Draw docs/equalizer-volterra.png: nonlinear equalizers on an optical link."""

from common import run_example, save

run_example("equalizers.md", 9)
save("volterra.png", "equalizer-volterra")
