import numpy as np
import pytest
from scipy import integrate, signal, special, stats

import linksim as ls
from tests.support import SIGMAS, assert_ber, one_row, reference_curve, rows_by_receiver, standard_error


@pytest.mark.parametrize("rolloff", [0, 0.25, 0.35, 0.5, 1])  # With 0.25, 0.5 and 1, a sample falls on T / (4 rolloff).
@pytest.mark.parametrize(("shape", "power"), [("rrc", 0.5), ("rc", 1)])
def test_pulses_are_symmetric_and_the_transform_of_their_spectrum(shape, power, rolloff):
    def spectrum(frequency):
        return np.cos(np.pi / 2 * np.clip((frequency - (1 - rolloff) / 2) / (rolloff or 1), 0, 1)) ** (2 * power)

    taps = ls.Pulse(shape, 4, rolloff, span=8).taps
    expected = [
        integrate.quad(spectrum, 0, (1 + rolloff) / 2, weight="cos", wvar=np.pi * n / 2)[0] for n in range(-16, 17)
    ]
    assert taps.tolist() == taps[::-1].tolist()
    np.testing.assert_allclose(taps, expected / np.linalg.norm(expected), atol=1e-6)


def test_a_gaussian_pulse_is_3_db_down_at_its_bandwidth():
    _, response = signal.freqz(ls.Pulse("gaussian", 16, bandwidth_time=0.3).taps, worN=[0, 0.3], fs=16)
    assert abs(response[1] / response[0]) ** 2 == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    "transmitter",
    [
        *(ls.QAM(16) >> ls.Pulse(samples_per_symbol=count) for count in (1, 2, 3, 4, 16)),
        *(ls.PAM(4) >> ls.Pulse(rolloff=0.1), ls.PSK(8) >> ls.Pulse("rectangular", 5), ls.DPSK(4) >> ls.Pulse()),
        *(
            ls.QAM(16) >> ls.Pulse(samples_per_symbol=8) >> ls.Upconvert(0.31),
            ls.PSK(2) >> ls.Pulse() >> ls.Upconvert(),
        ),
        *(
            ls.OQPSK(),
            ls.OQPSK(6, "rectangular"),
            ls.MSK(),
            ls.MSK(1),
            ls.FSK(2),
            ls.FSK(8),
            ls.FSK(4, 2, None, "coherent"),
        ),
        *(
            ls.QAM(16) >> ls.OFDM(),
            ls.PSK(2) >> ls.OFDM(64, 8, 52, 4),
            ls.PSK(4) >> ls.OFDM(pilot_period=3) >> ls.Pulse(),
        ),
        ls.QAM(16) >> ls.CyclicPrefix(),
    ],
    ids=lambda blocks: f"{blocks!r:.90}",
)
def test_an_ideal_waveform_has_the_error_rate_of_theory(transmitter):
    row = one_row(ls.Link(transmitter, ls.Delay(3) >> ls.Gain(-0.5) >> ls.AWGN(), bits=1001), 4e5, ebn0_db=6)
    assert_ber(row, row["ber_theory"])
    assert one_row(ls.Link(transmitter, bits=997, training=20), 5e3, ebn0_db=40)["bit_errors"] == 0


def test_fsk_theory_equals_the_closed_forms():
    ebn0 = 10**0.8
    assert ls.theory_ber(ls.FSK(2, detection="coherent"), 8) == pytest.approx(stats.norm.sf(ebn0**0.5), rel=1e-6)
    terms = [(-1) ** (n + 1) * special.comb(7, n) / (n + 1) * np.exp(-3 * ebn0 * n / (n + 1)) for n in range(1, 8)]
    assert ls.theory_ser(ls.FSK(8), 8) == pytest.approx(sum(terms), rel=1e-6)


def test_gmsk_is_the_integral_of_gaussian_filtered_frequency():
    bits, fine = ls.PRBS(9)(300), 64
    gaussian = stats.norm.pdf(np.arange(-3 * fine, 3 * fine + 1), scale=fine * np.sqrt(np.log(2)) / (0.6 * np.pi))
    frequency = np.convolve(np.repeat(1.0 - 2 * bits, fine), gaussian)[fine:]
    phase = np.pi / 2 * np.append(0, np.cumsum(frequency)) / fine
    output = ls.GMSK(precoded=False)(bits)
    np.testing.assert_allclose(output, -1j * np.exp(1j * phase[:: fine // 4][:1200]), atol=1e-3)


def test_gmsk_with_mlse_is_within_0_2_db_of_the_published_trellis_detector():
    """Ours sees Laurent's main pulse alone."""
    link = ls.Link(ls.GMSK(samples_per_symbol=5, precoded=False), ls.AWGN(), ls.MLSE())
    for published in reference_curve("uncoded_gmsk_awgn")[2:8:5]:
        ber, level = float(published["ber"]), float(published["ebn0_db"])
        at, above = (one_row(link, 8e5, ebn0_db=level + extra) for extra in (0, 0.2))
        theirs = ber * np.sqrt(2 / int(published["bit_errors"]))
        assert at["ber"] > ber - SIGMAS * np.hypot(theirs, standard_error(at))
        assert above["ber"] < ber + SIGMAS * np.hypot(theirs, standard_error(above))


def test_with_the_whitened_matched_filter_mlse_loses_nothing_on_msk():
    row = one_row(ls.Link(ls.MSK(), ls.AWGN(), ls.MLSE()), 1e6, ebn0_db=6)
    assert_ber(row, row["ber_theory"])


def test_a_raised_cosine_loses_the_noise_bandwidth_of_its_flat_filter():
    loss_db = 10 * np.log10(1.35 * 1.1 * (1 - 0.35 / 4))
    row = one_row(ls.Link(ls.PSK(4) >> ls.Pulse("rc")), 3e5, ebn0_db=7)
    assert (
        ls.theory_ber(ls.PSK(4), 7.2 - loss_db)
        < row["ber_low"]
        < row["ber_high"]
        < ls.theory_ber(ls.PSK(4), 6.8 - loss_db)
    )


def test_a_passband_signal_is_real_and_a_passband_channel_is_known_at_baseband():
    link = ls.Link(
        ls.QAM(16) >> ls.Pulse(symbol_rate_hz=2000) >> ls.Upconvert(carrier_hz=1800),
        ls.FIR([1, 0, 0, 0, 0.6]) >> ls.AWGN(),
        ls.MLSE(),
    )
    sent = link.probe(ebn0_db=30)["upconvert"]
    frequencies, density = signal.welch(sent, 8000)
    assert sent.dtype == np.float32 and np.average(frequencies, weights=density) == pytest.approx(1800, abs=60)
    assert one_row(link, 2e4, ebn0_db=30)["bit_errors"] == 0


@pytest.mark.parametrize("ratio", [0.013, 0.7, 1, 3.3])
def test_resampling_keeps_the_band_and_stops_what_would_alias(ratio):
    times, edge = np.arange(int(600 / min(ratio, 1))), min(ratio, 1)
    samples = np.exp(0.8j * np.pi * edge * times) + (ratio < 0.8) * np.exp(1.2j * np.pi * edge * times)
    output = ls.Resample(ratio).run(samples)
    np.testing.assert_allclose(
        output[60:-60], np.exp(0.8j * np.pi * edge * np.arange(len(output)) / ratio)[60:-60], atol=2e-3
    )


def test_one_path_gives_one_error_rate_in_time_and_in_frequency():
    own = {"ofdm": ls.PSK(4) >> ls.OFDM(), "fde": ls.PSK(4) >> ls.CyclicPrefix()}
    link = ls.Link(
        ls.PSK(4), ls.Fading([2]) >> ls.AWGN(), {"time": None, "fde": ls.FrequencyDomain()}, transmitters=own, bits=128
    )
    rows = rows_by_receiver(link, 1e6, ebn0_db=10)
    assert len(rows) == 3
    for row in rows.values():
        assert_ber(row, (1 - np.sqrt(10 / 11)) / 2)
        assert row["ber"] == pytest.approx(rows["time"]["ber"], rel=0.03)  # They meet the same fades.


def test_ofdm_and_zero_forcing_fde_have_the_error_rates_of_their_subcarriers():
    taps = np.array([0.9, 0.4j, -0.2])
    gains = np.abs(np.fft.fft(taps, 64)) ** 2 / np.sum(np.abs(taps) ** 2)
    receivers = {"zero": ls.FrequencyDomain("zero_forcing"), "mmse": ls.FrequencyDomain(), "time": ls.MMSE(63)}
    link = ls.Link(
        ls.PSK(4) >> ls.CyclicPrefix(),
        ls.FIR(taps) >> ls.AWGN(),
        receivers,
        transmitters={"ofdm": ls.PSK(4) >> ls.OFDM()},
        bits=1280,
    )
    rows = rows_by_receiver(link, 1e6, ebn0_db=6)
    assert_ber(rows["ofdm"], np.mean(stats.norm.sf(np.sqrt(2 * 10**0.6 * gains))))
    assert_ber(rows["zero"], stats.norm.sf(np.sqrt(2 * 10**0.6 / np.mean(1 / gains))))
    assert abs(rows["mmse"]["ber"] - rows["time"]["ber"]) < SIGMAS * standard_error(rows["time"])


def test_pilot_estimates_lose_what_theory_says():
    """On Rayleigh fading, QPSK with an estimate of correlation r has the BER (1 - r / sqrt(2 - r^2)) / 2."""
    receivers = {"ls": ls.OFDMReceiver("estimated"), "mmse": ls.OFDMReceiver(estimator="mmse")}
    link = ls.Link(
        ls.PSK(4) >> ls.OFDM(32, 8, pilot_period=2), ls.Fading([0, 1, 2, 3]) >> ls.AWGN(), receivers, bits=64
    )
    rows, noise = rows_by_receiver(link, 1.5e6, esn0_db=13), 10**-1.3
    for name, error in (("ls", noise), ("mmse", noise * 4 / 32)):
        squared = 1 / ((1 + noise) * (1 + error))
        assert_ber(rows[name], (1 - np.sqrt(squared / (2 - squared))) / 2)


def test_prefix_and_pilots_count_in_eb_only_if_asked():
    for charged, factor in ((False, 1), (True, 80 / 64 * 4 / 3)):
        row = one_row(ls.Link(ls.PSK(4) >> ls.OFDM(pilot_period=4), charge_training=charged), 1, ebn0_db=0)
        assert row["noise_variance"] == pytest.approx(0.5 * factor)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ((ls.PSK(4) >> ls.Upconvert(),), "pulse"),
        ((ls.PSK(4) >> ls.Pulse() >> ls.Upconvert(0.1),), "between 0.1688 and 0.331"),
        ((ls.PSK(4) >> ls.Pulse() >> ls.Upconvert(), ls.Fading() >> ls.AWGN()), "upconvert in the channel"),
        ((ls.PSK(4), None, ls.FrequencyDomain()), "cyclic_prefix in the transmitter"),
        ((ls.PSK(4) >> ls.OFDM(), None, ls.OFDMReceiver("estimated")), "pilot_spacing"),
        ((ls.PSK(4), None, ls.Gardner()), "pulse"),
        ((ls.MSK(1), None, ls.Gardner()), "raise samples_per_symbol"),
        ((ls.OQPSK(rolloff=0.02), None, ls.MuellerMuller()), "raise rolloff"),
        ((ls.PSK(4) >> ls.OFDM(), None, ls.CoarseFrequency()), "not for ofdm"),
        ((ls.PSK(4), ls.Costas() >> ls.AWGN()), "belongs in a receiver"),
        ((ls.PSK(4), None, ls.Pulse()), "belongs in the transmitter"),
    ],
)
def test_blocks_in_the_wrong_place_are_refused(parts, message):
    with pytest.raises(ls.LinksimError, match=message):
        one_row(ls.Link(*parts), 1, ebn0_db=5)
