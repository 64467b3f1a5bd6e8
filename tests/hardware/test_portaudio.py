"""The commands on the virtual card. They run in real time, and fail if they lose sound, so few run side by side."""

import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from scipy.signal import correlate

import linksim as ls
from tests import virtual_card
from tests.support import COMMAND, missing, ratio_db

pytestmark = pytest.mark.slow


@pytest.fixture
def start(tmp_path):
    """Starts a command on a new card, or on that of an earlier one."""
    if not virtual_card.is_available():
        missing(f"the virtual sound card needs Debian's {virtual_card.PACKAGES}")
    with ExitStack() as stack:

        def run(arguments, beside=None, command=COMMAND):
            card = beside.card if beside else stack.enter_context(virtual_card.virtual_card())
            pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
            process = subprocess.Popen([*command, *arguments.split()], cwd=tmp_path, env=card[1], **pipes)
            process.card = card
            stack.callback(process.kill)
            return process

        yield run


def finished(process, status=0):
    text = process.communicate(timeout=200)[0]
    assert process.returncode == status and not re.search("Traceback|ALSA lib|Expression '", text), text
    return text


def wait_for_sound(path, process):
    while not (path.exists() and path.stat().st_size > 70_000):
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.05)


def test_measure_echo_modem_and_channel(start, tmp_path):
    rng = np.random.default_rng(1)
    room = 0.1 * rng.normal(size=480) * np.exp(-np.arange(480) / 100)
    np.save(tmp_path / "room.npy", room := room / np.linalg.norm(room))
    (tmp_path / "data").write_bytes(data := rng.bytes(12_000))
    measure = start("audio measure --device def --set path=room.npy --set noise_db=-80 --out m")

    delay = int(re.search(r"Loop delay +(\d+) samples", finished(measure))[1])
    taps, peak = ls.FIR(tmp_path / "m/response.wav").taps, np.argmax(abs(room))
    found = np.pad(taps, 480)[480 + np.argmax(abs(taps)) - peak :][:480]
    assert ratio_db(room, found - room) > 40
    played, heard = (soundfile.read(tmp_path / f"m/{name}.wav")[0][-9 * 48000 :] for name in ("speaker", "microphone"))
    matched = correlate(heard, np.convolve(played, room)[: len(played)])[len(played) - 1 :][:48000]
    assert delay == np.argmax(matched) + peak  # The printed delay must be the one that the recordings show.

    echo = start("audio echo --duration-s 12 --set path=room --set noise_db=-90 --set sample_rate_hz=48000 --out e")
    assert float(re.search(r"ERLE +([\d.]+) dB", text := finished(echo))[1]) > 30 and "resampled to 16000" in text
    offline = ls.cancel(ls.EchoCanceller(), tmp_path / "e/far.wav", tmp_path / "e/microphone.wav").output
    np.testing.assert_array_equal(soundfile.read(tmp_path / "e/output.wav", dtype="float32")[0], offline.astype("f"))

    modem = start("audio modem --file data --set path=room.npy --set noise_db=-54 --set drift_ppm=100 --out d")
    assert "whole" in finished(modem) and (tmp_path / "d/received.bin").read_bytes() == data


def test_two_programs_talk_and_a_sweep_counts_errors(start, tmp_path):
    receiver = start("audio modem --receive-only --out r")
    finished(start("examples sound-card", receiver))
    sweep = start("run sound-card.toml --out s --set simulate=false --set sweep.rms_db=-30 --set stop.max_bits=3e4")
    wait_for_sound(tmp_path / "r/microphone.wav", receiver)
    finished(start("audio modem --send-only --text Grüße --repeats 3 --out t", receiver))
    finished(receiver)
    assert (tmp_path / "r/received.txt").read_text(encoding="utf-8") == "Grüße"
    assert "real hardware" in finished(sweep) and ls.load_results(tmp_path / "s").rows[0]["bit_errors"] == 0


@pytest.mark.parametrize(("blow", "message"), [("SIGKILL", "went away"), ("SIGSTOP", "froze")])
def test_a_lost_device_ends_the_run_and_keeps_the_recording(start, tmp_path, blow, message):
    process = start("audio denoise --duration-s 600 --out o")
    wait_for_sound(tmp_path / "o/output.wav", process)
    process.card[0].send_signal(getattr(signal, blow))
    seconds = float(re.search(rf"{message}.*The ([\d.]+) s recorded", finished(process, 2))[1])
    lengths = {soundfile.info(path).duration for path in (tmp_path / "o").glob("*.wav")}
    assert len(lengths) == 1 and lengths.pop() == pytest.approx(seconds, abs=0.06)


def test_ctrl_c_ends_with_a_report(start, tmp_path):
    process = start("audio echo --duration-s 600 --out o")
    wait_for_sound(tmp_path / "o/output.wav", process)
    process.send_signal(signal.SIGINT)
    assert "stopped by Ctrl-C" in finished(process) and (tmp_path / "o/report.html").exists()


def test_a_stall_is_counted_and_located(start, tmp_path):
    # Lost sound must never pass unreported.
    (tmp_path / "stall.py").write_text(
        "import time, numpy as np, linksim as ls\n"
        "watch = lambda now, _: time.sleep(0.8 * (abs(now - 1.008) < 0.001))\n"
        "run = ls.run_live(ls.Gain(1), None, 3, source=np.full(9, 0.5), watch=watch)\n"
        "print(*[f'late {d.time_s} {d.length_s}' for d in run.dropouts if 'late' in d.cause])"
    )
    text = finished(start("stall.py", command=[sys.executable]))
    assert "Raise the latency" in text and float(re.search(r"late ([\d.]+) 0\.[2-9]", text)[1]) == pytest.approx(1.524)


def test_a_paused_program_says_how_much_it_lost_and_fails(start, tmp_path):
    process = start("audio denoise --duration-s 8 --out o")
    wait_for_sound(tmp_path / "o/output.wav", process)
    process.send_signal(signal.SIGSTOP)
    time.sleep(3)
    process.send_signal(signal.SIGCONT)
    assert float(re.search(r"FAILED: sound was lost for ([\d.]+) s", finished(process, 1))[1]) > 2


def test_one_program_only_plays_and_another_only_listens(start, tmp_path):
    (tmp_path / "one_way.py").write_text(
        "import sys, numpy as np\n"
        "from hardware.session import Session\n"
        "plays = sys.argv[1] == 'plays'\n"
        "with Session(None, 16000, sys.argv[1], listens=not plays, plays=plays) as session:\n"
        "    while (heard := session.play(np.sin(np.arange(8000) * np.pi / 8))).std() < 0.01:\n"
        "        pass\n"
        "print('strongest', np.argmax(abs(np.fft.rfft(heard, 16000))))"
    )
    player = start("one_way.py plays", command=[sys.executable])
    wait_for_sound(tmp_path / "plays/speaker.wav", player)
    assert "strongest 1000" in finished(start("one_way.py listens", player, [sys.executable]))


def test_wrong_devices_and_channels_are_named(start):
    listing = start("audio devices")
    assert "default input and output" in finished(listing)
    assert "choose one of 0 (default)" in finished(start("audio measure --device usb", listing), 2)
    assert "channels 0 to 31, not 40" in finished(start("audio measure --input-channel 40", listing), 2)
