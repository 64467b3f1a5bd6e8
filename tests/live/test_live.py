import numpy as np
import pytest
from scipy import signal

import linksim as ls
from hardware.rings import Queue
from linksim.view.meters import Meters
from tests.support import one_row, ratio_db

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("drift_ppm", [0, -100, 100])
def test_measure_finds_what_the_card_was_given(drift_ppm):
    taps = np.convolve(ls.Room(0.05).taps, signal.firwin(31, 0.7))
    found = ls.measure(
        ls.SimulatedCard(path=taps, delay_s=0.2, drift_ppm=drift_ppm, noise_db=-80), sample_rate_hz=16000
    )
    assert found.drift_ppm == pytest.approx(drift_ppm, abs=0.2) and found.noise_db == pytest.approx(-80, abs=0.3)
    np.testing.assert_allclose(*(abs(np.fft.rfft(row, 16000))[100:5000] for row in (found.taps, taps)), atol=0.01)
    assert drift_ppm or found.delay == 3200 + np.argmax(abs(taps))


class _SlippingQueue(Queue):
    calls = 0

    def __call__(self, samples, count):
        self.calls += 1
        return super().__call__(np.pad(samples, ((0, 0), (37 * (self.calls == 100), 0))), count)


def test_measure_plays_again_after_a_slip_and_says_when_it_hears_nothing(monkeypatch):
    card = ls.SimulatedCard(drift_ppm=-1000, delay_s=0)
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="slipped"):
        patch.setattr("hardware.air.Queue", _SlippingQueue)
        assert ls.measure(card, sample_rate_hz=8000).drift_ppm == pytest.approx(-1000, abs=1)
    with pytest.raises(ls.CardError, match="does not hear the speaker"):
        ls.measure(ls.SimulatedCard(path=[1e-9]), sample_rate_hz=8000)


def test_active_control_says_what_it_cannot_do_and_cancels_an_outside_hum():
    times = np.arange(8000) / 8000
    card = ls.SimulatedCard(
        sound=0.005 * np.sin(2 * np.pi * 120 * times) + 0.003 * np.sin(2 * np.pi * 360 * times), noise_db=None
    )
    with pytest.warns(UserWarning, match="rules out cancelling broadband"):
        result = ls.control_noise(120, card, 8)
    heard = result.run.tracks["microphone"]
    assert ratio_db(card.sound, heard[-8000:]) == pytest.approx(result.reduction_db, abs=1) and result.reduction_db > 20


def test_a_second_microphone_is_the_reference():
    noise, card = np.random.default_rng(1).uniform(-1, 1, 99_000), ls.SimulatedCard(input_channels=[0, 1])
    with Meters("drop", plot=False) as meters:
        tracks = ls.cancel_live(ls.NoiseCanceller(), card, 5, source=noise, watch=meters).run.tracks
    assert ratio_db(tracks["primary"][-16000:], tracks["output"][-16000:]) > 30


def test_ber_over_the_simulated_card_follows_the_level():
    sender = ls.PSK(4) >> ls.Pulse("rrc", 12) >> ls.Upconvert(carrier_hz=5000, sample_rate_hz=48000)
    link = ls.Link(sender, ls.AudioChannel(simulate=True), ls.Downsample() >> ls.Linear(3), bits=4000, training=300)
    row = one_row(link, 6e4, rms_db=-81)
    ebn0_db = -81 - 6.1 + 85 + 10 * np.log10(12 / 2 / 2)  # Level, path, noise, and its share in the band.
    assert ls.theory_ber(ls.PSK(4), ebn0_db) < row["ber"] < ls.theory_ber(ls.PSK(4), ebn0_db - 1)


def test_what_cannot_run_on_a_recording_is_refused_live_too_and_numpy_numbers_pass():
    for canceller, message in ((ls.ToneCanceller(None), "tachometer"), (ls.FeedbackCanceller(), "close_loop")):
        with pytest.raises(ls.LinksimError, match=message):
            ls.cancel_live(canceller, ls.SimulatedCard(), 1)
    run = ls.run_live(ls.Gain(0.1), ls.SimulatedCard(), np.int64(1), sample_rate_hz=np.int64(8000))
    assert len(run.tracks["speaker"]) == 8000
