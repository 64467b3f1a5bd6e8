"""A response keeps its times and its gain at whatever rate the work runs."""

import numpy as np
import pytest
import soundfile
from scipy import io, signal

import linksim as ls
from hardware.air import Air
from tests.support import run_command

ECHO = np.zeros(481)
ECHO[[0, 480]] = 0.5, 0.25  # At 48 kHz. It starts on its peak, as response.wav may.


def assert_is_the_echo(path, rate):
    response = Air(ls.SimulatedCard(path=path, delay_s=0.02, noise_db=None), rate)(np.eye(1, rate)[0])
    frequencies = np.linspace(0, 0.39 * min(rate, 48000), 200)
    expected = (0.5 + 0.25 * np.exp(-2j * np.pi * frequencies * 0.01)) * np.exp(-2j * np.pi * frequencies * 0.02)
    np.testing.assert_allclose(signal.freqz(response, worN=frequencies, fs=rate)[1], expected, atol=2e-3)


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000, 96000])
def test_a_sound_file_is_resampled(tmp_path, rate):
    soundfile.write(tmp_path / "room.wav", np.transpose([0 * ECHO, ECHO]), 48000, "FLOAT")
    assert_is_the_echo(f"{tmp_path}/room.wav:1", rate)


def test_other_files_that_give_a_rate_are_too(tmp_path):
    io.savemat(tmp_path / "room.mat", {"h": ECHO, "fs": 48000})
    assert_is_the_echo(tmp_path / "room.mat", 16000)
    rows = np.transpose([np.arange(481) / 48000, ECHO])
    np.savetxt(tmp_path / "room.csv", rows, delimiter=",", header="time,tap", comments="")
    assert_is_the_echo(tmp_path / "room.csv", 16000)


def test_a_file_with_no_rate_has_one_tap_for_each_sample(tmp_path):
    np.save(tmp_path / "room.npy", ECHO)
    card = ls.SimulatedCard(path=tmp_path / "room.npy", delay_s=0, noise_db=None)
    np.testing.assert_allclose(Air(card, 16000)(np.eye(1, 481)[0]), ECHO, atol=1e-12)


@pytest.mark.slow
def test_our_own_measurement_serves_at_another_rate(tmp_path):
    found = ls.measure(ls.SimulatedCard(path=ECHO, noise_db=None), out=tmp_path)
    assert_is_the_echo(found, 16000)
    arguments = "audio measure --simulate --sample-rate-hz 16000 --set path=response.wav --out again"
    assert "480 samples, 30.00 ms" in run_command(*arguments.split(), cwd=tmp_path).stdout
    taps = ls.FIR(tmp_path / "again/response.wav").taps
    assert taps[np.argmax(taps) + np.array([0, 160])] == pytest.approx([0.5, 0.25], abs=2e-3)


def test_a_chain_with_a_block_for_another_rate_is_pointed_out():
    with pytest.warns(UserWarning, match="made for 48000 Hz, but runs at 16000 Hz"):
        ls.run_live(ls.Room(0.01, sample_rate_hz=48000) >> ls.Gain(0.1), ls.SimulatedCard(), 0.1)
