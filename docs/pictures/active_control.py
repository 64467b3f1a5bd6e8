"""Draws docs/active-control.png: fixed tones and the hum controller, against a hum that drifts."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import linksim as ls

RATE, SECONDS = 8000, 16
times = np.arange(SECONDS * RATE) / RATE
hum = 0.005 * np.sin(2 * np.pi * (200 + 0.05 * times / 2) * times)
path = np.append(np.zeros(1200), 0.05)
controllers = {
    "FilteredXTones": ls.FilteredXTones(200, 1, 1, secondary=path, sample_rate_hz=RATE),
    "HumController": ls.HumController(200, 1, secondary=path, sample_rate_hz=RATE),
}

figure = Figure((6.4, 2.8), layout="constrained")
ax = figure.subplots()
for name, controller in controllers.items():
    heard, _ = ls.close_loop(controller, path, hum)
    quarters = heard.reshape(-1, RATE // 4)
    ax.plot(times[RATE // 8 :: RATE // 4], 10 * np.log10(quarters.var(axis=1) / hum.var()), label=name)
ax.axhline(0, color="gray", linewidth=0.8, linestyle=":")
ax.set(xlabel="time (s)", ylabel="hum that is left (dB)", xlim=(0, SECONDS))
ax.secondary_xaxis("top", (lambda time: 200 + 0.05 * time, lambda hz: (hz - 200) / 0.05)).set_xlabel("the hum (Hz)")
ax.legend(frameon=False, loc="center right")
figure.savefig(Path(__file__).parents[1] / "active-control.png", dpi=100)
