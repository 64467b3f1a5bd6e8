"""Draw docs/diagnosis.png, with the first example of diagnosis.md."""

from common import run_example, save

run_example("diagnosis.md")
save("diagnosis.png", "diagnosis")
