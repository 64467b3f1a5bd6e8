"""Draw docs/detection-roc.png: the ROC and the delay of the CUSUM test."""

from common import run_example, save

run_example("detection.md", 3)
save("roc.png", "detection-roc")
