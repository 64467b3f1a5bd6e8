"""Draw docs/code-reed-solomon.png: the codeword error ratio of KP4."""

from common import run_example, save

run_example("codes.md", 1)
save("cer.png", "code-reed-solomon")
