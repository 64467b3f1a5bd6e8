import numpy as np
import pytest
from scipy import signal

import linksim as ls
from tests.support import ratio_db

RATE = 8000
TIMES = np.arange(8 * RATE) / RATE
LAST = np.s_[..., -RATE:]


def harmonics(cycles, count=8):
    return 0.1 * sum(np.sin(2 * np.pi * order * cycles + order) / order for order in range(1, count + 1))


def duct(seed, distance_m=1.0):
    return ls.Room(0.03, distance_m, sample_rate_hz=RATE, seed=seed).taps


def test_two_microphones_free_a_talker_from_louder_noise():
    noise = signal.lfilter([1], [1, -0.8], np.random.default_rng(1).normal(size=160_000))
    scene = ls.echo_scene(10, far=noise, path=ls.Room(0.15), double_talk_s=(0, 10), near_db=-10)
    output = ls.cancel(ls.NoiseCanceller(), scene.far, scene.microphone).output
    assert ratio_db(scene.near[80_000:], (output - scene.near)[80_000:]) > 10


@pytest.mark.parametrize("true_hz", [50, 49.8])
def test_hum_goes_and_speech_stays(true_hz):
    speech, hum = ls.echo_scene(8, RATE).far, harmonics(true_hz * TIMES)
    output = ls.ToneCanceller(50, sample_rate_hz=RATE)(speech + hum)
    assert ratio_db(speech[4 * RATE :], (output - speech)[4 * RATE :]) > 20


@pytest.mark.parametrize(("given_hz", "off_hz", "slope"), [(50, 1, 0), (50, 0, 0.05), (200, -3, 0), (500, 1, -0.05)])
def test_the_notch_finds_a_hum_in_noise_and_follows_it(given_hz, off_hz, slope):
    times = np.arange(12 * RATE) / RATE
    hum = harmonics((given_hz + off_hz + slope * times / 2) * times, 3)
    noise = np.random.default_rng(1).normal(0, np.std(hum) / 2, len(hum))
    output = ls.ToneCanceller(given_hz, 3, sample_rate_hz=RATE)(hum + noise)
    assert ratio_db(hum[-4 * RATE :], (output - noise)[-4 * RATE :]) > 20


def test_the_search_for_the_hum_does_not_depend_on_the_chunks():
    hum, canceller = harmonics(52 * TIMES), ls.ToneCanceller(50, sample_rate_hz=RATE)
    pieces = [canceller(piece) for piece in np.array_split(hum, 37)]
    assert np.array_equal(np.concatenate(pieces), canceller.reset()(hum))


def test_the_notch_has_the_declared_width():
    noise = np.random.default_rng(1).normal(size=(16, 20 * RATE))
    output = ls.ToneCanceller(1000, 1, 50, 0, sample_rate_hz=RATE)(noise)
    frequencies, cross = signal.csd(noise, output, RATE, nperseg=3200)
    gains = np.abs(cross.mean(axis=0) / signal.welch(noise, RATE, nperseg=3200)[1].mean(axis=0))
    assert np.interp([975, 1025, 2000], frequencies, gains) == pytest.approx([0.5**0.5, 0.5**0.5, 1], abs=0.03)


def test_engine_orders_follow_a_tachometer():
    speed_hz = np.linspace(30, 90, len(TIMES))
    engine, path = harmonics(np.cumsum(speed_hz) / RATE), np.array([0] * 16 + [0.5])
    assert ratio_db(engine[LAST], ls.ToneCanceller(None, 8, sample_rate_hz=RATE)(engine, speed_hz)[LAST]) > 30
    heard, _ = ls.close_loop(ls.FilteredXTones(None, secondary=path, sample_rate_hz=RATE), path, engine, speed_hz)
    assert ratio_db(engine[LAST], heard[LAST]) > 20


def test_filtered_x_converges_where_plain_lms_diverges():
    engine, path = harmonics(40 * TIMES), duct(1)
    noise = signal.lfilter(duct(11, 3), 1, engine)
    for controller in (ls.FilteredX(secondary=path), found := ls.FilteredX(secondary_length=300)):
        assert ratio_db(noise[LAST], ls.close_loop(controller, path, noise, engine)[0][LAST]) > 20
    with pytest.raises(ls.DivergenceError):
        ls.close_loop(ls.FilteredX(secondary=[1]), path, noise, engine)
    assert ratio_db(path, found.paths[0, 0, : len(path)] - path) > 10


@pytest.mark.parametrize("count", [1, 2])
def test_identified_paths_take_20_db_off_engine_harmonics(count):
    paths = np.array([[duct(29 + 2 * row + column) for column in range(count)] for row in range(count)])
    noise = np.array([signal.lfilter(duct(51 + row, 3), 1, harmonics(40 * TIMES)) for row in range(count)])
    controller = ls.FilteredXTones(40, microphones=count, speakers=count, secondary_length=300, sample_rate_hz=RATE)
    assert ratio_db(noise[LAST], ls.close_loop(controller, paths, noise)[0][LAST]) > 20


def test_a_quiet_path_is_found_while_the_engine_runs():
    engine, path = 0.1 * harmonics(40 * TIMES), ls.Room(0.01, 1, loss_db=20, sample_rate_hz=RATE)
    heard, _ = ls.close_loop(ls.FilteredXTones(40, sample_rate_hz=RATE), path, engine)
    assert ratio_db(engine[LAST], heard[LAST]) > 20


@pytest.mark.parametrize("extra_db", [10, 20])
@pytest.mark.slow
def test_feedback_cancelling_adds_stable_gain(extra_db):
    path, speech = ls.Room(0.005, 0.3, 0.01, loss_db=20), 0.02 * ls.echo_scene(6, snr_db=None).far
    speech += np.random.default_rng(1).normal(0, 1e-5, len(speech))
    gain_db = extra_db - 20 * np.log10(np.abs(np.fft.rfft(path.taps, 8192)).max())
    aid, wanted = ls.FeedbackCanceller(gain_db), 10 ** (gain_db / 20) * np.roll(speech, 160)[48_000:]
    assert ratio_db(wanted, ls.close_loop(aid, path, speech)[1][48_000:] - wanted) > 12
    assert np.std(ls.close_loop(aid.replace(step=0), path, speech)[1][48_000:]) > 0.5


def test_the_line_enhancer_takes_a_whistle_out_of_speech():
    speech = ls.echo_scene(10).far
    output = ls.LineEnhancer(keep="rest")(speech + 0.05 * np.sin(0.4 * np.arange(len(speech))))
    assert ratio_db(speech[48_000:], (output - speech)[48_000:]) > 15
