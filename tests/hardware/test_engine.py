import os
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest

import linksim as ls
from hardware.devices import choose_devices
from hardware.losses import LATE, OVERRUN, Loss, Tally
from hardware.rings import Rings
from tests.support import COMMAND

WIRE = ls.SimulatedCard(path=None, delay_s=0, noise_db=None)


def test_queues_are_bounded_and_count_what_they_drop():
    # A slow reader must not make a queue grow without limit.
    rings, played = Rings(1000, [1], [0], 8000), bytearray(400)
    for start in range(0, 1500, 100):
        frames = np.outer(np.arange(start, start + 100), [0, 1]).astype(np.float32)
        rings.play_and_hear(frames.tobytes(), played, 100, SimpleNamespace(currentTime=0), None)
    heard = np.concatenate([rings.read(500)[1] for _ in range(3)])
    np.testing.assert_array_equal(heard, np.where(np.arange(1500) < 600, 0, np.arange(1500)))
    assert list(rings.losses) == [(0, 500, OVERRUN, 0), (500, 100, OVERRUN, 0)]


def test_a_lost_moment_counts_once_and_only_within_the_run():
    tally = Tally()
    tally.add(Loss(1, 2, LATE))
    tally.advance(2)
    assert (tally.lost_s, tally.share) == (1, 0.5)
    for loss in (Loss(2, 2, OVERRUN), Loss(5, 0, "the card dropped input", 2), Loss(7, 9, LATE)):
        tally.add(loss)
    tally.advance(8)
    assert (tally.lost_s, tally.share) == (6, 0.6)


def test_the_speaker_fades_in_and_never_exceeds_its_level():
    with pytest.warns(UserWarning, match="limiter"):
        played = ls.run_live(ls.Gain(1), WIRE, 2, source=np.array([50.0, -50])).tracks["speaker"]
    start = np.flatnonzero(played)[0]
    assert abs(played).max() == pytest.approx(0.1) and abs(played[start : start + 160]).max() < 0.011


def test_a_howl_mutes_the_speaker():
    with pytest.warns(UserWarning, match="muted .* howled"):
        played = ls.run_live(ls.Gain(100), WIRE.replace(noise_db=-60), 4).tracks["speaker"]
    assert abs(played).max() > 0.09 and not played[-16000:].any()


def test_nan_mutes_the_speaker_and_keeps_the_recording(tmp_path):
    with pytest.raises(ls.LinksimError, match=r"muted .* NaN.* recorded so far"):
        card = WIRE.replace(sound=np.repeat([0.01, 0.5], 16000))
        ls.run_live(lambda signal: np.where(signal > 0.4, np.nan, signal), card, 2, out=tmp_path)
    assert abs(ls.FIR(tmp_path / "speaker.wav").taps).max() < 0.01


@pytest.mark.parametrize(("gain", "message"), [(1e-12, "silent.*muted"), (100, "clips.*Lower its gain")])
def test_a_silent_or_clipping_microphone_is_named(gain, message):
    with pytest.warns(UserWarning, match=message):
        ls.run_live(ls.Gain(1), WIRE.replace(path=[gain]), 3, source=np.array([0.5, -0.5]))


def test_a_graph_runs_live_as_it_does_offline():
    graph = ls.FIR([0.5, 0.2]) >> ls.Delay(3)
    tracks = ls.run_live(graph.copy(), ls.SimulatedCard(noise_db=-40), 1).tracks
    np.testing.assert_allclose(tracks["output"], graph(tracks["microphone"]), atol=1e-8)


def test_a_function_of_two_gets_what_is_played_and_what_is_heard():
    tracks = ls.run_live(lambda far, heard: heard - far, WIRE, 1, source=np.array([0.5, -0.5])).tracks
    assert tracks["microphone"].any() and not tracks["output"].any()


def test_devices_are_found_by_index_or_by_part_of_a_name():
    names = [("USB Microphone", 1), ("USB Speaker", 0), ("Built-in Microphone", 2)]
    devices = [
        {"index": index, "name": name, "system": "ALSA", "inputs": inputs, "default": ["input"] * (index == 2)}
        for index, (name, inputs) in enumerate(names)
    ]
    devices = [device | {"system_default": []} for device in devices]
    chosen = [choose_devices(devices, {"input": wanted})["input"] for wanted in ("usb", "2", 0, None)]
    assert [device["index"] for device in chosen] == [0, 2, 0, 2]
    with pytest.raises(ls.CardError, match="matches 2 input devices"):
        choose_devices(devices, {"input": "micro"})


def test_without_portaudio_there_is_advice_and_no_fallback(tmp_path):
    (tmp_path / "sounddevice.py").write_text("raise OSError('PortAudio library not found')")
    settings = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(tmp_path)},
        "capture_output": True,
        "text": True,
    }
    done = subprocess.run([*COMMAND, "audio", "measure"], **settings)
    assert done.returncode == 2 and "apt install libportaudio2" in done.stderr and not list(tmp_path.glob("linksim-*"))
    done = subprocess.run([*COMMAND, "audio", "measure", "--simulate"], **settings)
    assert done.returncode == 0 and "simulated" in done.stdout
