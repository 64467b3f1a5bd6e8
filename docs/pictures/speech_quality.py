"""Draw docs/speech-quality.png: the segmental SNR of ADPCM against Eb/N0."""

from common import run_example, save

run_example("speech.md", 1)
save("quality.png", "speech-quality")
