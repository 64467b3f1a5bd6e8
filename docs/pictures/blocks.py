"""Draw docs/blocks.png and docs/graph.png: two probes of a chain, and the diagram of a graph."""

from common import run_example, save

save(run_example("blocks.md", 1)["figure"], "blocks")
save("graph.png", "graph")
