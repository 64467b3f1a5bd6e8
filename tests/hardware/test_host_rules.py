"""The real card's code, against a stand-in that enforces PortAudio's rules."""

import atexit
import ctypes
import os
import platform
import re
import shutil
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import linksim as ls
from hardware import portaudio
from hardware.rings import Rings
from hardware.session import Session, run_lines
from tests.support import COMMAND

NOISE = np.random.default_rng(1).uniform(-1, 1, 16000)


@pytest.fixture
def folder(tmp_path):
    shutil.copy(Path(__file__).with_name("strict_portaudio.py"), tmp_path / "sounddevice.py")
    return tmp_path


@pytest.fixture
def library(folder, monkeypatch):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "sounddevice", raising=False)
    monkeypatch.setattr(portaudio, "on_audio_thread", thread := portaudio.AudioThread())
    yield (library := portaudio.sounddevice())
    del sys.modules["sounddevice"]
    atexit.unregister(thread.finish)
    assert not library.violations and all(stream.closed for stream in library.streams)


def play(card=None, duration_s=0.1, **settings):
    return ls.run_live(ls.Gain(1), card, duration_s, source=NOISE, **settings)


def command(folder, arguments, preparation=""):
    with (folder / "sounddevice.py").open("a") as file:
        file.write(preparation)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), *sys.path])}
    return subprocess.run([*COMMAND, *arguments.split()], cwd=folder, env=environment, capture_output=True, text=True)


def test_one_thread_initialises_opens_and_closes_whoever_calls(library):
    play()
    (caller := threading.Thread(target=play)).start()
    caller.join()
    assert len(library.streams) == 2 and library._owner.is_alive() and library._owner is not threading.main_thread()
    with pytest.raises(library.PortAudioError):  # The stand-in does mind.
        library.streams[0].close()
    assert library.violations.pop() == "Pa_CloseStream on another thread"


@pytest.mark.slow
def test_that_thread_also_terminates_portaudio(folder):
    done = command(folder, "audio devices")
    assert done.returncode == 0 and done.stdout.endswith("terminated with 0 violations\n") and not done.stderr


def test_what_is_played_comes_back_sample_for_sample(library):
    tracks = play(ls.SoundCard(output_channels=[0], input_channels=1, latency_s=0.5), 1).tracks
    assert tracks["speaker"].any()
    np.testing.assert_array_equal(tracks["microphone"][480:], tracks["speaker"][:-480])


@pytest.mark.parametrize(
    ("names", "indexes"),
    [
        ({}, [0, 2]),
        ({"device": "USB"}, [1, 3]),
        ({"device": "usb wasapi"}, [9, 11]),
        ({"device": "High Definition"}, [4, 6]),  # MME cuts names short.
        ({"input_device": 9}, [9, 10]),
        ({"input_device": "USB", "output_device": "7"}, [5, 7]),
    ],
)
def test_devices_are_paired_on_one_host_api(library, names, indexes):
    play(ls.SoundCard(**names))
    assert [stream.devices for stream in library.streams] == [indexes]


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ({"input_device": 1, "output_device": 11}, "input is on MME and the output is on Windows WASAPI"),
        ({"input_device": "Microphone"}, r"matches 2 input devices; choose one of 0 \(.*\), 1 \([^,]*$"),
        ({"device": "Bluetooth"}, r"matches no input devices.* 9 \(Microphone \(USB Audio Device\), Windows WASAPI"),
    ],
)
def test_what_makes_no_pair_is_refused_before_anything_opens(library, names, message):
    with pytest.raises(ls.CardError, match=message):
        play(ls.SoundCard(**names))
    assert not library.requests


def test_wasapi_is_asked_to_convert_between_mixers_of_two_rates(library):
    assert "Windows WASAPI at 16000 Hz" in play(ls.SoundCard("USB WASAPI")).card and library.requests == [16000]


def test_a_machine_with_no_microphone_sends(library):
    library.devices[:] = [device for device in library.devices if device["max_output_channels"]]
    library.default.device = -1, 0
    with Session(ls.SoundCard(output_channels=1), 16000, listens=False) as session:
        heard = session.play(np.full(4000, 0.5))
    played = np.concatenate(library.streams[0].played)
    assert not heard.any() and not played[:, 0].any() and played[:, 1].max() == pytest.approx(0.05)
    with pytest.raises(ls.CardError, match="there is no input device"):
        play()


def test_a_machine_with_no_speaker_listens(library):
    library.devices[:] = [device for device in library.devices if device["max_input_channels"]]
    library.default.device, library.rates = (0, -1), [48000]
    with Session(None, 16000, plays=False) as session:
        played, heard = session.exchange(np.ones(1600))
    assert not played.any() and heard[100:] == pytest.approx(0.25, rel=1e-3)


def test_the_callback_allocates_no_samples():
    rings, count = Rings(50_000, [1], [0, 1], 48000), 16384
    heard, played = bytearray(8 * count), bytearray(8 * count)
    rings.write(np.ones(40_000))
    tracemalloc.start()
    for _ in range(8):  # With all of the output ready, some and none, and around the ring's end.
        rings.play_and_hear(heard, played, count, SimpleNamespace(currentTime=1.0), None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < count // 4


def test_flags_are_named_and_counted_in_seconds(library):
    library.frames = (800,)
    library.events = {14: ("priming_output", 0), 18: ("input_overflow", 0.4), 24: ("output_underflow", 0)}
    with pytest.warns(UserWarning, match=r"2 time\(s\), for 0.45 s, 23.7% of the run"):
        run = play(ls.SoundCard(latency_s=0.5), 1.5)
    assert [dropout.cause for dropout in run.dropouts] == ["the card dropped input", "the card ran out of output"]
    assert (run.lost_s, run.lost_share) == pytest.approx((0.45, 0.45 / 1.9))
    assert dict(run_lines(run))["Sound lost"] == "0.45 s, 23.7% of the run"


def test_a_closed_loop_stays_ahead_of_the_latency_that_was_granted(library):
    library.least_latency_s, library.frames = 0.6, (4800,)
    run = ls.run_live(lambda heard: 0 * heard + 0.5, ls.SoundCard(latency_s=0.01), 1.2)
    assert (run.latency_s, run.deadline_s) == (0.6, 0.616) and not run.dropouts
    assert "latency of 600 ms for input and 600 ms for output" in run.card


@pytest.mark.parametrize(
    ("refusals", "requests", "message"),
    [
        ([-9996] * 9, [16000], r"-9996\]\); choose another device"),
        ([-9997] * 9, [16000, 48000], "set another sample_rate_hz"),
        ([-9985] * 9, [16000] * 4, "close programs that hold it"),
    ],
)
def test_only_an_error_that_may_pass_is_tried_again(library, refusals, requests, message):
    library.refusals = list(refusals)
    with pytest.raises(ls.CardError, match=message):
        play()
    assert library.requests == requests


def test_a_busy_device_opens_when_it_is_free_and_a_refused_rate_is_resampled(library):
    library.refusals, library.rates = [-9985], [48000]
    assert "at 48000 Hz, resampled to 16000 Hz" in play().card and library.requests == [16000, 16000, 48000]


def test_an_unplugged_device_ends_the_run(library):
    library.events = {30: ("unplugged", 0)}
    with pytest.raises(ls.CardError, match="went away"):
        play(duration_s=60)


def test_a_stream_that_opens_too_late_is_closed_and_the_thread_goes_on(library, monkeypatch):
    library.while_opening = (thawed := threading.Event()).wait
    with monkeypatch.context() as patch, pytest.raises(ls.CardError, match="does not answer"):
        patch.setattr(portaudio, "PATIENCE_S", 0.5)
        play()
    thawed.set()
    play()
    assert [stream.closed for stream in library.streams] == [True, True]


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="ALSA's chatter is hidden with GNU's C library")
def test_the_libraries_chatter_is_hidden_and_ours_is_not(library, capfd):
    def chatter():
        c = ctypes.CDLL(None)
        c.fputs(b"ALSA lib pcm.c: underrun occurred\n", ctypes.c_void_p.in_dll(c, "stderr"))

    library.while_opening, library.events = chatter, {30: (chatter, 0)}
    play(duration_s=0.6, watch=lambda *_: os.write(2, b"."))
    assert set(capfd.readouterr().err) == {"."}
    chatter()
    assert "underrun" in capfd.readouterr().err


@pytest.mark.slow
def test_slow_work_is_reported_as_the_sound_that_it_lost(library):
    with pytest.warns(UserWarning, match=r"Sound was lost for \d\.\d+ s"):
        run = play(duration_s=3, watch=lambda time_s, _: time.sleep(4 * (time_s == 0.016)))
    assert not run.tracks["speaker"][8600:].any()
    assert run.lost_s == pytest.approx(3 - run.deadline_s - 0.016) and run.lost_share == pytest.approx(run.lost_s / 3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        "measure --sample-rate-hz 8000",
        "echo --duration-s 2",
        "denoise --duration-s 2",
        "modem --send-only --text Hello",
    ],
)
def test_every_command_fails_when_much_is_lost(folder, arguments):
    done = command(folder, f"audio {arguments} --out o", "events[50] = 'output_underflow', 30.0")
    assert done.returncode == 1 and re.search(r"FAILED: sound was lost for 3\d\.\d\d s, \d\d\.\d% of", done.stderr)
    assert "Sound lost" in done.stdout and "Sound lost" in (folder / "o/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_small_loss_is_told_and_does_not_fail(folder):
    done = command(folder, "audio denoise --duration-s 3", "events[50] = 'input_overflow', 0.05")
    assert done.returncode == 0 and "0.05 s, 1.6% of the run" in done.stdout
