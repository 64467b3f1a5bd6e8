"""Draw docs/serdes.png and docs/serdes-ctle.png: three wireline receivers, and the analog filters' gains."""

from common import run_example, save

names = run_example("serdes.md", 1)
save("serdes.png", "serdes")
save(names["figure"], "serdes-ctle")
