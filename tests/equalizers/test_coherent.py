import numpy as np
import pytest
from scipy import constants, signal, stats

import linksim as ls
from linksim.modem.information import gmi_of_estimates, nearest_labels
from tests.support import reference_file

QAM = ls.QAM(16)
PULSE = ls.Pulse("rrc", samples_per_symbol=2, rolloff=0.2, symbol_rate_hz=32e9)


def matched(outputs, sent):
    """The outputs in the streams' order, without their delays and quarter turns."""
    found = {}
    for output in outputs.astype(complex):
        matches = np.array([signal.correlate(output, own) for own in sent])
        stream, place = np.unravel_index(np.abs(matches).argmax(), matches.shape)
        turns = round(np.angle(matches[stream, place]) / (np.pi / 2))
        found[stream] = np.roll(output, sent.shape[1] - 1 - place) / 1j**turns
    assert len(found) == 2, "both outputs hold one stream"
    return np.array([found[0], found[1]])


def test_dispersion_delays_each_frequency_as_the_formula_says():
    times, frequency = np.arange(-400, 401), 10e9
    burst = np.exp(-((times / 40) ** 2) + 2j * np.pi * frequency / 64e9 * times)
    powers = np.abs(ls.ChromaticDispersion(200, sample_rate_hz=64e9).run(burst)) ** 2
    seconds = 17e-12 * 200 * -(1550e-9**2) * frequency / constants.c * 1e9  # D L times the change in wavelength.
    assert np.average(times, weights=powers) / 64e9 == pytest.approx(seconds, rel=1e-3)


def test_rotation_and_differential_delay_have_the_stated_response():
    impulses = np.zeros((2, 2, 64))
    impulses[[0, 1], [0, 1], 32] = 1
    fibre = ls.PolarizationRotation(30, dgd_ps=10, phase_deg=50, sample_rate_hz=64e9)
    responses = np.fft.fft(np.fft.ifftshift(fibre.run(impulses), axes=2)).swapaxes(0, 1)
    frequencies = np.fft.fftfreq(64, 1 / 64e9)
    phases = np.exp(1j * np.outer([1, -1], np.pi * frequencies * 10e-12 + np.radians(25)))
    expected = np.array([[3**0.5, -1], [1, 3**0.5]])[..., None] / 2 * phases[:, None]
    assert np.abs(responses - expected)[..., np.abs(frequencies) < 0.4 * 64e9].max() < 10 ** (-70 / 20)


@pytest.mark.parametrize(
    ("block", "shape", "facts", "message"),
    [
        (ls.Butterfly(), (3, 9000), {"constellation": QAM}, "takes 2 polarisations"),
        (ls.Butterfly(), (2, 9000), {"constellation": ls.PAM(4)}, "real symbols"),
        (ls.Butterfly(), (2, 20), {"constellation": QAM}, "too short"),
        (ls.Butterfly(), (2, 9000), {"constellation": QAM}, "silence"),
        (ls.PolarizationRotation(10), (100,), {}, "takes 2 polarisations"),
        (ls.PolarizationRotation(10, 5), (2, 100), {}, "sample rate"),
        (ls.ChromaticDispersion(), (100,), {}, "sample rate"),
    ],
)
def test_what_cannot_work_is_refused(block, shape, facts, message):
    with pytest.raises(ls.LinksimError, match=message):
        block.run(np.zeros(shape), **facts)


@pytest.mark.slow
@pytest.mark.parametrize("loss_db", [0, 4])
def test_the_outputs_never_lock_to_one_stream(loss_db):
    rng = np.random.default_rng(1)
    turns = [ls.PolarizationRotation(angle) for angle in range(0, 91, 15)]
    turns += [ls.PolarizationRotation(45, dgd, 90, 64e9) for dgd in (0, 15, 31.25, 62.5)]
    matrices = [np.eye(2)] * len(turns) + list(stats.unitary_group.rvs(2, len(turns), rng))
    for fibre, matrix in zip(turns * 2, matrices, strict=True):
        sent = rng.choice(QAM.points, (2, 4096))
        field = matrix @ fibre.run(PULSE.run(sent) * [[1], [10 ** (-loss_db / 20)]])
        field = ls.FIR(PULSE.taps).run(ls.AWGN(variance=0.005, seed=1)(field))
        output = ls.Butterfly().run(1e-3 * field, constellation=QAM, samples_per_symbol=2)
        estimates = matched(ls.BlindPhaseSearch().run(output, constellation=QAM), sent)
        # Undoing the loss exactly leaves the noise at -23 dB and -23 dB + loss. A dB more is allowed for adaptation.
        assert np.mean(np.abs(estimates - sent)[:, 20:-20] ** 2) < 0.005 * 10 ** ((loss_db + 1) / 10)


@pytest.mark.slow
@pytest.mark.parametrize(("length", "stride", "late"), [(15, 2, 0), (9, 2, 3), (1, 3, 1), (5, 1, 2)])
def test_the_butterfly_gives_the_same_in_chunks_and_at_its_declared_delay(length, stride, late):
    sent = np.random.default_rng(2).choice(ls.PSK(4).points, (2, 700))
    field = np.roll(ls.Pulse("rc", stride, rolloff=0.5).run(sent) if stride > 1 else sent, late, axis=1)
    facts = {"constellation": ls.PSK(4), "samples_per_symbol": stride, "signal_delay": late}
    whole, chunked = (ls.Butterfly(length, acquisition=256).tell(**facts) for _ in range(2))
    output, cuts = whole(field), [0, 1, 200, 600, 601, 602, 900, 901, 902, 902]
    np.testing.assert_array_equal(np.hstack([chunked(own) for own in np.split(field, cuts, axis=1)]), output)
    assert output.shape == sent.shape
    delayed = np.roll(sent, round(late / stride) + whole.delay, axis=1)
    assert np.abs(output @ delayed.conj().T).max(axis=1).min() > 0.9 * 700


@pytest.mark.slow
@pytest.mark.parametrize(("angle", "training"), [(45, 0), (85, 100)])
def test_a_blind_link_comes_within_half_a_decibel_of_the_closed_form(angle, training):
    fibre = ls.PolarizationRotation(angle, 10) >> ls.ChromaticDispersion(100) >> ls.PhaseNoise(linewidth_hz=1e5)
    receiver = ls.DispersionCompensator(100) >> ls.Butterfly() >> ls.BlindPhaseSearch()
    link = ls.Link(
        QAM >> ls.SpatialMultiplexing(2) >> PULSE, fibre >> ls.AWGN(), receiver, bits=65536, training=training
    )
    row = ls.sweep(link, esn0_db=15, stop={"max_bits": 5e5, "bit_errors": 1e9}, workers=1).rows[0]
    best, worst = (0.75 * stats.norm.sf(np.sqrt(10 ** (snr_db / 10) / 5)) for snr_db in (15, 14.5))
    assert row["ber_high"] > best and row["ber_low"] < worst


@pytest.mark.slow
def test_the_reference_signal_is_received_at_least_as_well_as_by_opticommpy():
    with np.load(reference_file("antennas/coherent_dp16qam_simulated.npz")) as file:
        field, sent = file["received"].T, file["symbols"].T.astype(complex) / 10**0.5
    field = ls.FIR(ls.Pulse("rrc", 2, rolloff=0.1, span=64).taps).run(field)
    field = ls.DispersionCompensator(100, 1552.5, -16, 64e9).run(field)
    output = ls.BlindPhaseSearch().run(
        ls.Butterfly().run(field, constellation=QAM, samples_per_symbol=2), constellation=QAM
    )
    estimates, sent = (own[:, 12000:32568].ravel() for own in (matched(output, sent), sent))
    assert np.bitwise_count(nearest_labels(estimates, QAM) ^ nearest_labels(sent, QAM)).mean() / 4 < 6.4e-3
    assert gmi_of_estimates(estimates, sent, QAM) > 3.90
