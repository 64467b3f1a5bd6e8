"""Long runs on the default sound card, which must be a loopback: ten minutes of echo cancelling, and a 100 kB file.

With --virtual it runs on the tests' virtual card. With --rooms FOLDER it runs the modem on the simulated card instead,
through the measured rooms in that folder of reference data and through simulated ones.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile
from scipy import signal

import linksim as ls

RATE = 48000
SENT_DB = -20 + 20 * np.log10(0.35)


def echo(folder):
    memory = {}

    def watch(time_s, _):
        if int(time_s) // 60 not in memory:
            memory[int(time_s) // 60] = psutil.Process().memory_info().rss / 1e6

    print(ls.cancel_live(ls.EchoCanceller(), ls.SoundCard(path="room", noise_db=-85), 600, out=folder, watch=watch))
    print("MB at each minute:", *(f"{size:.0f}" for size in memory.values()))


def modem():
    room = ls.Room(0.02, 1, 0.1, loss_db=0)
    card = ls.SoundCard(path=room, drift_ppm=100, noise_db=SENT_DB - 25)
    result = ls.transfer(data := np.random.default_rng(1).bytes(100_000), card)
    print(f"{result}\nidentical: {result.data == data}; {800 / result.run.duration_s:.2f} kbit/s over the whole run")


def card_with(taps, snr_db=30, **flaws):
    """The path loses 6 dB over the band of the first mode, and the SNR is that of what is left."""
    taps = taps / 2 / np.sqrt(np.mean(np.abs(np.fft.rfft(taps, 2 * RATE)[2 * 1800 : 2 * 13800]) ** 2))
    return ls.SimulatedCard(path=taps, noise_db=SENT_DB - 6 - snr_db, drift_ppm=60, roll_off_hz=300, **flaws)


def measured_rooms(folder):
    sounds = {path.stem: soundfile.read(path) for path in sorted(folder.glob("*.wav"))}
    if not sounds:
        sys.exit(f"{folder} holds no responses")
    return {name: signal.resample_poly(taps, RATE // rate, 1) for name, (taps, rate) in sounds.items()}


def send_3_kb(name, card, two_machines=False):
    data, mode = np.random.default_rng(1).bytes(3000), "loop"
    if two_machines:
        heard = ls.transfer(data, card, mode="send").run.tracks["microphone"]
        card, mode = ls.SimulatedCard(sound=np.pad(heard, (0, 15 * RATE)), noise_db=None), "receive"
    began = time.process_time()
    result = ls.transfer(None if two_machines else data, card, mode=mode)
    load = (time.process_time() - began) / result.run.duration_s
    rates = f"{result.bit_rate_hz / 1000:5.1f} {24 / result.run.duration_s:5.1f}" if result.data == data else "lost"
    print(f"{name:50}{rates:>12}{result.resent:8}{load:6.2f}", flush=True)


def modem_in_rooms(reference):
    rooms, narrow = measured_rooms(reference / "rooms"), measured_rooms(reference / "echo/rir")
    booth, lecture = rooms["air_binaural_booth_1_0_1"], rooms["air_binaural_lecture_1_0_1"]
    ls.transfer("This compiles the kernels.", ls.SimulatedCard())
    print(f"{'kbit/s on the air and over the whole run':50}{'air   run':>12}{'resent':>8}{'CPU':>6}")
    for name, taps in rooms.items():
        send_3_kb(name, card_with(taps))
        send_3_kb(f"{name}, 15 dB", card_with(taps, 15))
        send_3_kb(f"{name}, 15 dB, two machines", card_with(taps, 15), two_machines=True)
    send_3_kb("booth, 20 mm of sway", card_with(booth, sway_mm=20))
    send_3_kb("booth, gain control", card_with(booth, gain_control=True))
    send_3_kb("lecture room, distortion 0.3", card_with(lecture, distortion=0.3))
    send_3_kb("lecture room, 0 dB", card_with(lecture, 0))
    send_3_kb("laptop", ls.SimulatedCard(laptop=True))
    for name, taps in narrow.items():
        send_3_kb(f"{name}, up to 8 kHz", card_with(taps))
    for sizes in ((0.3, 1, 50), (0.6, 2, 100), (1.2, 4, 300)):
        send_3_kb(f"Room{sizes}", card_with(ls.Room(*sizes, sample_rate_hz=RATE).taps))


if __name__ == "__main__":
    if "--rooms" in sys.argv:
        sys.exit(modem_in_rooms(Path(sys.argv[-1])))
    if "--virtual" in sys.argv:
        sys.path.insert(0, str(Path(__file__).parents[1]))
        from tests.virtual_card import virtual_card

        with virtual_card() as (_, environment):
            sys.exit(subprocess.run([sys.executable, __file__], env=environment).returncode)
    modem()
    with tempfile.TemporaryDirectory() as folder:
        echo(folder)
