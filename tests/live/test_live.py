import numpy as np
import pytest
import soundfile
from scipy import signal

import linksim as ls
from hardware.rings import Queue
from linksim.view.meters import Meters
from tests.support import one_row, ratio_db, reference_file

pytestmark = pytest.mark.slow
ROOM = ls.Room(0.02, 1, 0.1, loss_db=0, sample_rate_hz=48000)  # Mostly reverberation.
SENT_DB = -20 + 20 * np.log10(0.35)


@pytest.mark.parametrize("drift_ppm", [0, -100, 100])
def test_measure_finds_what_the_card_was_given(drift_ppm):  # sounddevice 577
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


def test_100_kb_cross_a_short_room_at_25_db_with_drift():
    data, card = (
        np.random.default_rng(1).bytes(100_000),
        ls.SimulatedCard(path=ROOM, drift_ppm=100, noise_db=SENT_DB - 25),
    )
    result = ls.transfer(data, card)
    assert result.data == data and not result.resent and 8 * len(data) / result.run.duration_s > 8000


def test_the_modem_crosses_a_measured_room():
    taps = signal.resample_poly(
        soundfile.read(reference_file("echo/rir/air_binaural_meeting_1_0_1.wav"))[0][:400], 3, 1
    )
    card = ls.SimulatedCard(path=taps / np.linalg.norm(taps), drift_ppm=-100, noise_db=SENT_DB - 25)
    assert ls.transfer(None, card, duration_s=2).ber == 0


def test_uncoded_errors_are_those_of_theory_at_the_measured_snr():
    card, modem = ls.SimulatedCard(path=None, noise_db=SENT_DB - 3), ls.Modem("qpsk", code="none")
    esn0_db = 3 + 10 * np.log10(48000 / 2 / 6000)
    ber = ls.transfer(None, card, modem).ber
    assert ls.theory_ber(ls.PSK(4), esn0_db - 3.01) < ber < ls.theory_ber(ls.PSK(4), esn0_db - 3.01 - 1.2)


@pytest.mark.parametrize(
    "modem",
    [ls.Modem("qpsk", name) for name in ("dfe", "linear", "lms", "none", ls.DFE(8, 4))]
    + [ls.Modem("4pam", code="ldpc"), ls.Modem("8psk", code="punctured", symbol_rate_hz=2000, carrier_hz=9000)],
    ids=lambda modem: f"{modem!r:.70}",
)
def test_each_choice_carries_text(modem):
    assert ls.transfer("Grüße", ls.SimulatedCard(drift_ppm=50), modem).data == "Grüße"


def test_a_burst_of_noise_is_mended_in_a_loop_and_reported_by_a_receiver(tmp_path):
    data, burst = np.random.default_rng(1).bytes(6000), np.zeros(48000 * 30)
    burst[48000 * 3 : 48000 * 7 // 2] = np.random.default_rng(2).normal(0, 0.1, 24000)
    looped = ls.transfer(data, card := ls.SimulatedCard(sound=burst))
    assert looped.data == data and looped.resent
    sent = ls.transfer(data, card, mode="send").run.tracks["microphone"]
    (tmp_path / "received.bin").write_text("an earlier run's")
    card = ls.SimulatedCard(sound=np.pad(sent, (0, 480_000)))
    heard = ls.transfer(None, card, mode="receive", out=tmp_path, overwrite=True)
    assert not heard.ok and heard.data is None and len(heard.missing) == looped.resent
    assert "DAMAGED" in (tmp_path / "report.html").read_text() and not (tmp_path / "received.bin").exists()


def test_noise_alone_is_no_transfer():
    result = ls.transfer(None, ls.SimulatedCard(noise_db=-30), mode="receive", duration_s=5)
    assert not result.ok and "NOTHING ARRIVED" in repr(result)


def test_active_control_says_what_it_cannot_do_and_cancels_an_outside_hum():
    times = np.arange(8000) / 8000
    card = ls.SimulatedCard(sound=0.005 * np.sin(2 * np.pi * 120 * times) + 0.003 * np.sin(2 * np.pi * 360 * times))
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
