"""Draw docs/modem.png, with the first example of modem.md."""

from common import run_example, save

run_example("modem.md")
save("modem.png", "modem", colors=16)  # Its many dots would make a large file.
