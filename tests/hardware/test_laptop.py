"""The simulated laptop's flaws against their closed forms, and the live functions on all of them at once."""

import inspect

import numpy as np
import pytest
import soundfile
from scipy import signal

import linksim as ls
from hardware.air import Air
from hardware.session import Session
from tests.support import ratio_db, run_command

RATE = 16000
WIRE = ls.SimulatedCard(path=None, delay_s=0, noise_db=None)
LAPTOP = ls.SimulatedCard(laptop=True)


def times_of(duration_s):
    return np.arange(round(duration_s * RATE)) / RATE


def heard(samples, **settings):
    return Air(WIRE.replace(**settings), RATE)(samples)


def sizes(second):
    """Of the sine at each whole frequency."""
    return abs(np.fft.rfft(second)) * 2 / RATE


def hum_frequencies(samples, near_hz):
    """Ten times a second, from the phase of what lies near that frequency."""
    baseband = signal.resample_poly(samples * np.exp(-2j * np.pi * near_hz * np.arange(len(samples)) / RATE), 1, 400)
    return near_hz + np.gradient(np.unwrap(np.angle(baseband)))[::4] * 40 / (2 * np.pi)


@pytest.mark.parametrize("frequency_hz", [75, 150, 300, 3000])
def test_roll_off_is_butterworths(frequency_hz):
    size = sizes(heard(np.sin(2 * np.pi * frequency_hz * times_of(2)) / 2, roll_off_hz=300)[RATE:])[frequency_hz]
    ratio = np.tan(np.pi * 300 / RATE) / np.tan(np.pi * frequency_hz / RATE)
    assert 2 * size == pytest.approx((1 + ratio**4) ** -0.5)


@pytest.mark.parametrize("size", [0.1, 0.01])
def test_distortion_is_the_third_harmonic_and_falls_with_the_level_squared(size):
    found = sizes(heard(size * np.sin(2 * np.pi * 500 * times_of(1)), distortion=0.002))
    square = 12 * 0.002 * (size / 0.1) ** 2  # The series of tanh, to its third term.
    assert found[1500] / size == pytest.approx(square / 12 - square**2 / 24, rel=1e-3) and found[1000] < 1e-12


def test_sway_delays_as_the_distance_does():
    times = times_of(3)
    found = heard(np.sin(2 * np.pi * 3000 * times) / 2, sway_mm=20, sway_hz=0.7, delay_s=1.2)
    lateness_s = 1.2 + 0.02 / 343 * np.sin(2 * np.pi * 0.7 * (times - 1.2 + 33 / RATE))
    assert abs(found - np.sin(2 * np.pi * 3000 * (times - lateness_s)) / 2)[20_000:].max() < 5e-4


def test_gain_control_falls_fast_and_rises_slowly():
    levels = np.repeat(10 ** (np.array([-60, -22, -60]) / 20), [2 * RATE, RATE, 2 * RATE])
    gains_db = 20 * np.log10(heard(levels, gain_control=True) / levels)
    assert gains_db[: 2 * RATE] == pytest.approx(12 * (1 - np.exp(-times_of(2))), abs=0.01)
    assert gains_db[2 * RATE + 1600] == pytest.approx(-8, abs=0.3) and gains_db[3 * RATE - 1] == pytest.approx(-8)
    rest = 12 - gains_db[3 * RATE + 1600 :]
    assert rest[RATE] / rest[0] == pytest.approx(np.exp(-1))


def test_the_hum_has_its_level_and_harmonics_on_the_microphones_clock():
    hum = heard(np.zeros(RATE), hum_hz=120, hum_db=-40, drift_ppm=1000)
    found = sizes(hum)
    assert np.std(hum) == pytest.approx(0.01) and found[[240, 360]] / found[120] == pytest.approx([1 / 2, 1 / 3])
    assert np.sum(found[[120, 240, 360]] ** 2) / 2 == pytest.approx(1e-4)


def test_the_hum_drifts():
    found = hum_frequencies(heard(np.zeros(20 * RATE), hum_hz=200, hum_drift_hz=0.05), 200)
    assert found[10:-10] == pytest.approx(200 + 0.005 * np.arange(10, 190), abs=1e-3)


@pytest.mark.slow
def test_the_hum_wanders_slowly_by_its_rms():
    runs = [heard(np.zeros(4 * RATE), hum_hz=200, hum_wander_hz=0.3, seed=seed) for seed in range(200)]
    offsets = np.array([hum_frequencies(run, 200)[[15, 25]] for run in runs]) - 200
    assert np.mean(offsets[:, 0] ** 2) == pytest.approx(0.09, rel=3 * np.sqrt(2 / len(runs)))
    assert np.corrcoef(offsets.T)[0, 1] > np.cos(2 * np.pi / 10)  # No period is shorter than 10 s.


def test_the_laptop_does_not_depend_on_the_pieces():
    samples = np.random.default_rng(1).normal(0, 0.03, 2 * RATE)
    air, card = Air(LAPTOP.replace(hum_drift_hz=0.1), RATE), LAPTOP.replace(hum_drift_hz=0.1)
    pieces = [air(piece) for piece in np.split(samples, [1, 2, 7, 263, 9000, 9001])]
    np.testing.assert_allclose(np.concatenate(pieces), Air(card, RATE)(samples), atol=1e-12)


def test_a_setting_beside_laptop_wins_and_old_positions_stay():
    card = ls.SimulatedCard(laptop=True, gain_control=False, path=None).replace(seed=3)
    assert (card.gain_control, card.path, card.roll_off_hz) == (False, None, 300)
    assert LAPTOP.replace(laptop=False).parameters == ls.SimulatedCard().parameters
    released = "path delay_s noise_db sound real_time level_db input_channels latency_s drift_ppm seed"
    assert " ".join(inspect.signature(ls.SimulatedCard).parameters).startswith(released)


@pytest.mark.parametrize("name", ["hum_hz", "roll_off_hz"])
def test_a_frequency_beyond_the_rate_is_refused(name):
    with pytest.raises(ls.LinksimError, match=f"{name} is 9000, but must be below half"):
        ls.run_live(ls.Gain(1), WIRE.replace(**{name: 9000}), 1)


def test_a_simulated_session_goes_one_way():
    with Session(WIRE.replace(hum_hz=50, hum_db=-40), RATE, plays=False) as session:
        played, microphone = session.exchange(np.ones(RATE))
    assert not played.any() and np.std(microphone) == pytest.approx(0.01)


def test_run_live_on_the_laptop_hears_late_and_without_bass():
    noise = np.random.default_rng(1).uniform(-1, 1, 4 * RATE)
    tracks = ls.run_live(ls.Gain(1), LAPTOP, 4, source=noise).tracks
    lag = np.argmax(abs(signal.correlate(tracks["microphone"], tracks["speaker"]))) - 4 * RATE + 1
    assert 0 <= lag - (0.25 * RATE + LAPTOP.path.delay + 32) <= 60e-6 * 4 * RATE  # The clock's filter takes 32.
    frequencies, power = signal.welch(tracks["microphone"][RATE:], RATE, nperseg=2000)
    assert power[frequencies < 70].mean() < 0.01 * power[frequencies > 1000].mean()
    assert 10 * np.log10(np.var(tracks["microphone"][-RATE:])) == pytest.approx(-30, abs=1)


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "delay_s"), [(48000, 0.25), (16000, 1.2)])
def test_measure_finds_the_laptops_delay_drift_and_roll_off(rate, delay_s):
    with pytest.warns(UserWarning, match="control its own gain"):
        found = ls.measure(LAPTOP.replace(delay_s=delay_s), sample_rate_hz=rate)
    assert np.argmax(abs(found.taps)) <= 0.05 * rate  # The third harmonic comes 0.2 s early, and is no part of it.
    assert found.delay_s == pytest.approx(delay_s + 0.3 / 343 + 32 / rate, abs=2e-4)
    assert found.drift_ppm == pytest.approx(60, abs=2) and found.run.duration_s < 12  # 2 mm in 3 s is 2 ppm.
    gains = abs(np.fft.rfft(found.taps, rate))
    assert ratio_db(gains[1000:4000], gains[40:80]) > 15


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"noise_db": None}, {"path": ls.Room(3.0)}])
def test_nothing_else_of_the_laptop_passes_for_gain_control(changes):
    assert not ls.measure(LAPTOP.replace(gain_control=False, sway_mm=0, **changes), sample_rate_hz=8000).run.notes


@pytest.mark.slow
def test_measure_says_when_the_path_moves_or_is_too_long():
    with pytest.warns(UserWarning, match="path changed by .* mm between the sweeps"):
        ls.measure(WIRE.replace(sway_mm=10, delay_s=0.1), sample_rate_hz=16000)
    with pytest.warns(UserWarning, match="loop takes 1.5 s"):
        ls.measure(WIRE.replace(delay_s=1.5), sample_rate_hz=8000)


@pytest.mark.slow
def test_the_option_simulates_and_yields_to_set(tmp_path):
    arguments = "audio measure --laptop --set drift_ppm=-20 --set sway_mm=0 --out m"
    done = run_command(*arguments.split(), cwd=tmp_path)
    assert done.returncode == 0 and "-20.0 ppm" in done.stdout and soundfile.info(tmp_path / "m/response.wav").frames
    assert "add --simulate" in run_command("audio", "measure", "--set", "hum_hz=50", cwd=tmp_path).stderr
    assert "--laptop uses no device" in run_command("audio", "measure", "--laptop", "--device", 1, cwd=tmp_path).stderr
