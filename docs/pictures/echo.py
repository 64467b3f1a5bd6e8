"""Draw docs/echo.png: a call with a path change, through the filter alone and with the suppressor."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import linksim as ls

scene = ls.echo_scene(14, double_talk_s=(5, 7), change_s=10, delay_s=0.1)
tracks = {
    "microphone": (scene.microphone, "#999999"),
    "--linear": (ls.cancel(ls.EchoCanceller(linear=True), scene).output, "#E69F00"),
    "default": (ls.cancel(ls.EchoCanceller(), scene).output, "#0072B2"),
}
figure = Figure(figsize=(7.5, 3), layout="constrained")
axes = figure.subplots()
for name, (sound, color) in tracks.items():
    levels_db = 10 * np.log10(np.mean(sound.reshape(-1, 1600) ** 2, axis=1))
    axes.plot(np.arange(len(levels_db)) / 10, levels_db, color=color, linewidth=1.2, label=name)
for time_s, event in ((0.1, "first word"), (5.1, "double talk"), (10, "path change")):
    axes.text(time_s, 1.02, event, transform=axes.get_xaxis_transform())
axes.set(xlabel="time (s)", ylabel="level (dB re full scale)", xlim=(0, 14))
axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
figure.savefig(Path(__file__).parents[1] / "echo.png", dpi=90)
