"""Long runs on the default sound card, which must be a loopback: ten minutes of echo cancelling, and a 100 kB file.

With --virtual it runs on the tests' virtual card.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil

import linksim as ls


def echo(folder):
    memory = {}

    def watch(time_s, _):
        if int(time_s) // 60 not in memory:
            memory[int(time_s) // 60] = psutil.Process().memory_info().rss / 1e6

    print(ls.cancel_live(ls.EchoCanceller(), ls.SoundCard(path="room", noise_db=-85), 600, out=folder, watch=watch))
    print("MB at each minute:", *(f"{size:.0f}" for size in memory.values()))


def modem():
    room = ls.Room(0.02, 1, 0.1, loss_db=0)
    card = ls.SoundCard(path=room, drift_ppm=100, noise_db=-20 + 20 * np.log10(0.35) - 25)
    result = ls.transfer(data := np.random.default_rng(1).bytes(100_000), card)
    print(f"{result}\nidentical: {result.data == data}; {800 / result.run.duration_s:.2f} kbit/s over the whole run")


if __name__ == "__main__":
    if "--virtual" in sys.argv:
        sys.path.insert(0, str(Path(__file__).parents[1]))
        from tests.virtual_card import virtual_card

        with virtual_card() as (_, environment):
            sys.exit(subprocess.run([sys.executable, __file__], env=environment).returncode)
    modem()
    with tempfile.TemporaryDirectory() as folder:
        echo(folder)
