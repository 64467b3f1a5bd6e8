import numpy as np
import pytest

import linksim as ls
from tests.support import SIGMAS, assert_ber, one_row, standard_error

TAPS = [0.8, 0.4j, 0, -0.3, 0.2 + 0.2j, 0, 0.1]


def ofdm(**changes):
    return ls.OFDM(64, 16, 52, training_blocks=2).replace(**changes)


def offsets():
    return ls.ClockOffset(-60, 30, 200) >> ls.CarrierOffset(3.37 / 64, phase_deg="random")


def noisy_streams(modulator, variance, streams, blocks):
    """What was sent, and what arrives 100 samples late and 3.37 subcarriers off."""
    bits = np.random.default_rng(1).integers(0, 2, (streams, modulator.bits_per_symbol * 52 * blocks))
    sent = (modulator >> ofdm())(bits)
    air = ls.Delay(100) >> ls.CarrierOffset(3.37 / 64, phase_deg="random", seed=1) >> ls.AWGN(variance=variance, seed=2)
    return sent, air(sent)


def test_the_frequency_estimate_is_near_its_bound():
    streams, variance, synchronizer = 200, 0.03, ls.OFDMSynchronizer()
    synchronizer(noisy_streams(ls.PSK(4), variance, streams, 18)[1], transmitter=ofdm(), taps=[1.0])
    snr = 52 / 64 / variance
    # The information on radians per sample: from 160 known samples, and from the prefixes of 14 more blocks.
    information = snr * 160**3 / 6 + 2 * 14 * 16 * 64**2 * snr**2 / (2 * snr + 1)
    ratio = np.mean((synchronizer.found_offset - 3.37) ** 2) * information * (2 * np.pi / 64) ** 2
    spread = SIGMAS * np.sqrt(2 / streams)
    assert 1 - spread < ratio < 1.1 * (1 + spread)  # The fit leaves out the training's prefixes, a tenth of the whole.
    assert np.abs(synchronizer.found_delay - 100).max() < 0.05


def test_the_phase_does_not_slip_at_the_snr_of_coded_links():
    sent, received = noisy_streams(ls.PSK(4), 0.7, 100, 28)
    output = ls.OFDMSynchronizer()(received, transmitter=ofdm(), constellation=ls.PSK(4), taps=[1.0])[:, :640]
    assert np.abs(np.angle(np.sum(output[:, 480:] * sent[:, 480:640].conj(), axis=1))).max() < np.pi / 4


def test_on_its_own_it_waits_for_the_training_and_gives_the_signal_back():
    sent = (ls.QAM(16) >> ofdm())(ls.PRBS(9)(208 * 30))
    received = ls.CarrierOffset(-0.1).run(np.concatenate([np.zeros(3000), 1e-3 * sent]))
    synchronizer = ls.OFDMSynchronizer()
    output = synchronizer.run(received, transmitter=ofdm(), constellation=ls.QAM(16), channel_span=(0, 1))[: len(sent)]
    assert abs(np.vdot(sent, output)) > 0.999 * np.linalg.norm(sent) * np.linalg.norm(output)


@pytest.mark.slow
@pytest.mark.parametrize(("modulator", "ebn0_db"), [(ls.PSK(4), 5), (ls.QAM(64), 14)])
def test_it_meets_the_closed_form(modulator, ebn0_db):
    link = ls.Link(modulator >> ofdm(), offsets() >> ls.AWGN(), ls.OFDMSynchronizer())
    assert_ber(one_row(link, 2e5, ebn0_db=ebn0_db), ls.theory_ber(modulator, ebn0_db))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sender", "channel", "knowledge", "ebn0_db"),
    [
        (ls.QAM(16) >> ofdm(), ls.FIR(TAPS), "estimated", 12),
        (ls.QAM(16) >> ofdm(pilot_spacing=4), ls.Fading([0, 1, 3, 6], doppler=1e-4), "estimated", 12),
        (ls.QAM(16) >> ofdm(), ls.Fading([0, 1, 3, 6], doppler=1e-4), "known", 12),
        (ls.QAM(16) >> ofdm(used=None, pilot_spacing=4) >> ls.Pulse("rrc", 2), ls.Gain(1), "estimated", 9),
        (ls.Convolutional() >> ls.RandomInterleaver() >> ls.QAM(16) >> ofdm(), ls.FIR(TAPS), "known", 6),
    ],
)
def test_it_is_within_half_a_decibel_of_the_link_without_offsets(sender, channel, knowledge, ebn0_db):
    receiver, air = ls.OFDMReceiver(knowledge), channel >> offsets() >> ls.PhaseNoise(2e-6) >> ls.AWGN()
    own = one_row(ls.Link(sender, air, ls.OFDMSynchronizer() >> receiver), 2e5, ebn0_db=ebn0_db)
    ideal = one_row(ls.Link(sender, channel >> ls.AWGN(), receiver), 2e6, ebn0_db=ebn0_db - 0.5)
    assert own["ber"] < ideal["ber"] + SIGMAS * np.hypot(standard_error(own), standard_error(ideal))


@pytest.mark.slow
def test_a_link_without_it_is_told_the_remedy():
    link = ls.Link(ls.PSK(4) >> ofdm(training_blocks=0), ls.CarrierOffset(0.02) >> ls.AWGN(), bits=1000)
    notes = " ".join(ls.sweep(link, ebn0_db=20, seed=1, stop={"max_bits": 1e4}, workers=1).notes)
    assert "nothing recovers the carrier; ofdm_synchronizer would, with training_blocks = 2" in notes
    assert "With ofdm_synchronizer in the receiver, and training_blocks = 2 in ofdm" in notes


@pytest.mark.slow
def test_a_recording_is_synchronised_unasked(tmp_path):
    sender, bits = ls.QAM(16) >> ofdm(sample_rate_hz=1e6), ls.PRBS(9)(208 * 40)
    air = ls.FIR(TAPS[:3]) >> ls.ClockOffset(50, 5000.4) >> ls.CarrierOffset(-0.04) >> ls.AWGN(variance=1e-3, seed=1)
    ls.write_recording(tmp_path / "a.sigmf-meta", 0.01 * air(np.append(sender(bits), np.zeros(5200))), 1e6)
    link = ls.Link(sender, ls.FIR([1, 1, 1, 1]) >> ls.AWGN(), ls.OFDMReceiver("estimated"), bits=len(bits))
    np.testing.assert_array_equal(ls.receive(tmp_path / "a.sigmf-meta", experiment=link).bits[: len(bits)], bits)


def test_charged_training_blocks_count_in_eb():
    links = [ls.Link(ls.PSK(4) >> ofdm(training_blocks=count), bits=1040, charge_training=True) for count in (0, 2)]
    plain, trained = (one_row(link, 3e5, ebn0_db=4) for link in links)
    assert_ber(plain, ls.theory_ber(ls.PSK(4), 4 - 10 * np.log10(80 / 64)))
    assert_ber(trained, ls.theory_ber(ls.PSK(4), 4 - 10 * np.log10(80 / 64 * 12 / 10)))


@pytest.mark.parametrize(
    ("sender", "settings", "message"),
    [
        (ofdm(training_blocks=1), {}, "training_blocks = 2"),
        (ofdm(), {"channel": "estimated"}, "same channel setting"),
        (ls.CyclicPrefix(), {}, "needs ofdm in the transmitter"),
    ],
)
def test_refusals(sender, settings, message):
    with pytest.raises(ls.LinksimError, match=message):
        one_row(ls.Link(ls.PSK(4) >> sender, None, ls.OFDMSynchronizer(**settings)), 1, ebn0_db=5)
