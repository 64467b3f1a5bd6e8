"""The general receiver on drifting, unbalanced and interrupted signals, and what it says about lock."""

import json

import numpy as np
import pytest

import linksim as ls
from linksim.reception.centering import Centered
from tests.reception.ax25 import frames_in
from tests.support import reference_file

pytestmark = pytest.mark.slow

BITS = ls.RandomBits(seed=1)(12_000)
TEXT = np.unpackbits(np.random.default_rng(1).choice(np.frombuffer(b"etaoin shrdlu, cmfwyp.", np.uint8), 4000))
SATELLITES = ["gr01", "pwsat2", "entrysat", "shaonian_xing", "sat_3cat_2", "koyo", "tigrisat", "az02", "se01", "ao27"]
BURST_SHARES = {"koyo": 0.04, "sat_3cat_2": 0.08, "se01": 0.08}  # Of the time in which the satellite sends.


@pytest.mark.parametrize("name", SATELLITES)
def test_every_frame_of_a_satellite_is_received_in_lock(name):
    known = json.loads(reference_file("satellites/expected.json").read_text())[f"{name}.wav"]
    options = {key: known[key] for key in ("modulation", "symbol_rate_hz", "carrier_hz", "deviation_hz")}
    reception = ls.receive(reference_file(f"satellites/{name}.wav"), **options)
    frames = frames_in(reception.bits, known["scrambled"])
    assert len(frames) >= known["frames_known_to_be_there"]
    assert all(reception._views["locked"][start // 64 + 1 : end // 64].all() for start, end in frames)
    if name in BURST_SHARES:
        assert reception.summary["locked_share"] == pytest.approx(BURST_SHARES[name], abs=0.01)


@pytest.mark.parametrize(("name", "order", "drift"), [("dbpsk", 2, 100), ("dbpsk", 2, -200), ("dqpsk", 4, 200)])
def test_a_drifting_carrier_is_followed_beyond_the_range(name, order, drift):
    sent = BITS[: 2500 * order]
    air = ls.CarrierOffset(drift_hz_per_s=drift) >> ls.AWGN(ebn0_db=15, seed=1)
    samples = (ls.DPSK(order) >> ls.Pulse(samples_per_symbol=8, symbol_rate_hz=1200) >> air)(sent)
    reception = ls.receive(samples, name, 1200, sample_rate_hz=9600)
    assert sent[100:-100].tobytes() in reception.bits.tobytes()
    assert not reception.summary["notes"]


def test_qam_stays_locked_on_a_drifting_carrier():
    air = ls.CarrierOffset(drift_per_symbol=-2e-5) >> ls.AWGN(esn0_db=22, seed=1)
    summary = ls.receive((ls.QAM(16) >> ls.Pulse() >> air)(np.tile(BITS, 2)), "16qam", 1, sample_rate_hz=4).summary
    assert summary["locked_share"] > 0.95 and summary["mer_db"] > 21


def test_the_drift_is_a_linear_chirp():
    from scipy.signal import chirp

    block = ls.CarrierOffset(offset_hz=50, drift_hz_per_s=-300, sample_rate_hz=1000)
    output = np.concatenate([block(np.ones(300)), block(np.ones(700))])
    assert output.real == pytest.approx(chirp(np.arange(1000) / 1000, 50, 1, -250), abs=1e-6)
    with pytest.raises(ls.LinksimError, match="drift_per_symbol"):
        ls.CarrierOffset(drift_per_symbol=1e-6, drift_hz_per_s=1)


def test_a_sweep_shows_which_loops_follow_a_drift():
    receivers = {"loop": ls.Costas(), "both": ls.CoarseFrequency() >> ls.Costas()}
    link = ls.Link(ls.PSK(4), ls.CarrierOffset() >> ls.AWGN(ebn0_db=12), receivers, training=64, bits=8000)
    axes = {"carrier_offset.drift_per_symbol": [0, 1e-7, 2e-5]}
    results = ls.sweep(link, axes, seed=1, stop=ls.Stop(max_bits=40_000), workers=1)
    assert not results["both"]["ber"].any()
    assert results["loop"]["ber"][0] == 0 and results["loop"]["ber"][-1] > 0.1


@pytest.mark.parametrize("levels", [2, 4])
def test_the_middle_does_not_follow_the_data(levels):
    rng = np.random.default_rng(1)
    mixed, highest = rng.choice(np.arange(1 - levels, levels, 2), 600), levels - 1
    flags = np.tile([highest] * 7 + [-highest], 80)
    clean = np.repeat(np.concatenate([mixed, np.full(900, highest), mixed, flags if levels == 2 else mixed]), 8)
    noise = 0.3 * rng.normal(size=len(clean))
    output = Centered(levels, 8).run(clean + noise + 5)
    assert np.abs(output - clean - noise).max() < 0.1


def test_fsk_that_begins_with_flags_has_no_errors():
    sent = np.concatenate([np.tile([0] * 7 + [1], 200), BITS[:1000]]).astype(np.uint8)
    samples = (ls.FSK(2) >> ls.CarrierOffset(0.1) >> ls.AWGN(ebn0_db=17, seed=1))(sent)
    assert sent[50:-20].tobytes() in ls.receive(samples, "fsk", 1200, sample_rate_hz=9600).bits.tobytes()


def sent_as(modulator, bits, echo=0.0):
    return (modulator >> ls.Pulse() >> ls.FIR([1, 0, 0, 0, echo]) >> ls.AWGN(esn0_db=32, seed=1))(bits)


@pytest.mark.parametrize(("name", "modulator"), [("8pam", ls.PAM(8)), ("64qam", ls.QAM(64)), ("16psk", ls.PSK(16))])
def test_a_dense_constellation_behind_an_echo_is_not_locked(name, modulator):
    clean, echoed = (ls.receive(sent_as(modulator, BITS, echo), name, 1, sample_rate_hz=4) for echo in (0, 0.3))
    assert clean.summary["locked_share"] > 0.95 and echoed.summary["locked_share"] < 0.05
    assert "try an equalizer" in repr(echoed)


def test_silence_is_no_lock_and_no_loss_but_interference_is_a_loss():
    burst = sent_as(ls.PSK(4), BITS)
    summary = ls.receive(np.pad(burst, len(burst)), "qpsk", 1000, sample_rate_hz=4000).summary
    assert summary["locked_share"] == pytest.approx(1 / 3, abs=0.02) and not summary["notes"]
    burst[8200:12_000] = ls.AWGN(variance=burst.var(), seed=2)(0 * burst[8200:12_000])
    assert "Lock was lost at symbol 2,048 (2.05 s)" in repr(ls.receive(burst, "qpsk", 1000, sample_rate_hz=4000))


@pytest.mark.parametrize(("name", "modulator"), [("4pam", ls.PAM(4)), ("16qam", ls.QAM(16))])
def test_text_suffers_neither_from_the_equalizer_nor_from_its_own_mean(name, modulator):
    plain, flat, echoed = (
        ls.receive(sent_as(modulator, TEXT, echo), name, 1, sample_rate_hz=4, equalizer_length=taps).summary
        for echo, taps in ((0, None), (0, 11), (0.1, 11))
    )
    assert plain["mer_db"] > 29 and flat["mer_db"] > plain["mer_db"] - 0.5
    assert echoed["mer_db"] > 24  # The echo alone leaves 20 dB.


@pytest.mark.slow
@pytest.mark.parametrize("drift", [-120, 60])
def test_a_real_signal_on_a_drifting_carrier_needs_no_rates(drift):
    rng, sent = np.random.default_rng(1), BITS[:5000]
    shaped = (ls.PSK(2) >> ls.Pulse(samples_per_symbol=40))(sent).real
    time = np.arange(len(shaped)) / 48000
    samples = np.sqrt(2) * shaped * np.cos(2 * np.pi * (9000 * time + drift * time**2 / 2))
    samples += rng.normal(size=len(time)) * np.sqrt(40 * np.mean(shaped**2) * 10**-0.8 / 2)  # Es/N0 is 8 dB.
    summary = ls.receive(samples, "bpsk", sample_rate_hz=48000).summary
    assert summary["estimated"]["symbol_rate_hz"] == pytest.approx(1200, rel=1e-3)
    assert summary["locked_share"] > 0.9
