# Speech cut where its spectrum changes, as in Gustafsson's example 6.7. Give it a sound file, or it takes a sample.
import sys

import numpy as np

import linksim as ls

speech = ls.read_speech(sys.argv[1] if len(sys.argv) > 1 else None)[:16000]

# Afterwards, from the whole signal:
found = ls.monitor(speech, "ar", order=8, caution=2, sample_rate_hz=8000)
print(found)
found.plot("speech-segmentation.png")

# As it comes, by comparing the last 20 ms with all since the last alarm:
for method in ("brandt", "divergence"):
    alarm, statistic = ls.TwoWindow(order=8, window=160, method=method, threshold=100)(speech)
    print(f"\n{method}, alarms at (s):", *np.round(np.flatnonzero(alarm) / 8000, 2))
