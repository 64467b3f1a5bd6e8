"""The optical channel, against closed forms and a published benchmark."""

import re

import numpy as np
import pytest
from scipy import constants, stats

import linksim as ls
from channels.dispersion import dispersion_taps
from linksim.link.link import trial_at
from tests.optical import PUBLISHED, assert_near, benchmark, published_link, published_variance
from tests.support import assert_mean, reference_file, rows_by_receiver


@pytest.mark.parametrize(("length_km", "dispersion"), [(10, 17), (80, -5), (400, 17)])
def test_power_fades_as_a_cosine_with_nulls_where_theory_has_them(length_km, dispersion):
    fibre, rate = ls.DirectDetection(length_km, 1550, dispersion, bias=1), 200e9
    impulse = np.zeros(1 << 13)
    impulse[0] = 1e-6
    output = fibre(impulse, sample_rate_hz=rate)
    response = np.roll(output - output[-1], -fibre.delay) / 1e-6  # The gain of a small signal is 2 b / (b^2 + 1) = 1.
    factor = dispersion * 1e-6 * length_km * 1e3 * 1550e-9**2 / constants.c
    frequencies = np.fft.rfftfreq(len(impulse), 1 / rate)
    error = np.fft.rfft(response) - np.cos(np.pi * factor * frequencies**2)
    assert np.abs(error[frequencies < 0.4 * rate]).max() < 1e-3
    nulls = np.sqrt((2 * np.arange(3) + 1) / (2 * abs(factor)))
    times = np.fft.fftfreq(len(impulse), 1 / len(impulse)) / rate
    assert np.abs(np.exp(-2j * np.pi * np.outer(nulls, times)) @ response).max() < 1e-3


def test_with_positive_dispersion_shorter_wavelengths_arrive_earlier():
    taps, rate, offset = dispersion_taps(1700, 1550, 100e9), 100e9, 20e9
    times = np.arange(-2000, 2001)
    power = np.abs(np.convolve(np.exp(-((times / 50) ** 2) + 2j * np.pi * offset / rate * times), taps, "same")) ** 2
    shift_nm = -(1550e-9**2) * offset / constants.c * 1e9
    assert times @ power / power.sum() / rate == pytest.approx(1700e-12 * shift_nm, rel=1e-3)


@pytest.mark.parametrize("modulator", [ls.PAM(4), ls.Constellation([0, 1]), ls.Constellation([0, 1, 5, 2])], ids=repr)
@pytest.mark.parametrize("bias", [0.3, 3])
def test_the_declared_power_and_linear_model_are_the_measured_ones(modulator, bias):
    pulse = ls.Pulse("rrc", 3, 0.2, symbol_rate_hz=50e9)
    link = ls.Link(modulator >> pulse, ls.DirectDetection(5, bias=bias) >> ls.AWGN(), bits=60_000)
    wire = trial_at(link, {"snr_db": 20}, 0).front[3].wire
    wires = link.probe(snr_db=20)
    symbols, output = np.kron(wires[modulator.label], [1, 0, 0]), wires["direct_detection"].astype(float)
    error = output - np.convolve(symbols, wire.taps)[: len(output)]

    def parts(values):
        return values[600:][:81_000].reshape(30, -1).mean(axis=1)

    assert_mean(parts(output**2), wire.power)
    assert_mean(parts(error), 0)
    centred = np.kron(wires[modulator.label] - modulator.points.mean(), [1, 0, 0])
    for lag in (-3, 0, 1):
        assert_mean(parts(error * np.roll(centred, wire.signal_delay + lag)), 0)


@pytest.mark.parametrize("name", PUBLISHED)
def test_the_documented_bias_gives_the_power_in_the_published_files(name):
    text = reference_file(f"captures/kit_{name}_Evaluation_ANN_MMSE.txt").read_text()
    snr_db, noise_db = (float(re.search(rf"{key}: \[+([\d.]+)", text)[1]) for key in ("SNR", "Noisepower"))
    output = published_link(name, None, PUBLISHED[name].published_bias, bits=400_000).probe(variance=0.1)[
        "direct_detection"
    ]
    assert 10 * np.log10(1 + output.var()) == pytest.approx(snr_db - noise_db, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_equalizers_reach_the_benchmarks_linear_one(name):
    receivers = {
        "linear": ls.Downsample() >> ls.LeastSquares(PUBLISHED[name].length),
        "dfe": ls.DFE(),
        "mlse": ls.MLSE(),
    }
    link = published_link(name, receivers, bits=20_000, training=8000)
    rows = rows_by_receiver(link, 3e5, variance=published_variance(14))
    expected = benchmark(name, 14)["own_linear"]
    assert_near(rows["linear"], expected, 1.1)
    assert max(rows["dfe"]["ber_low"], rows["mlse"]["ber_low"]) < 1.25 * expected


def test_thresholds_follow_the_square_law():
    """With no fibre and no pulse, the levels are known, and so is the error rate between their midpoints."""
    levels = np.sort(ls.PAM(4).points + 2) ** 2 / 5
    expected = stats.norm.sf(np.diff(levels) / 2 / 0.15).sum() / 4
    link = ls.Link(ls.PAM(4), ls.DirectDetection(0, bias=2) >> ls.AWGN())
    assert_near(rows_by_receiver(link, 4e5, variance=0.15**2)["demapper"], expected, 1.0)


@pytest.mark.parametrize(
    ("transmitter", "fibre", "message"),
    [
        (ls.PAM(4) >> ls.Pulse(), ls.DirectDetection(), "symbol_rate_hz"),
        (ls.QAM(16) >> ls.Pulse(symbol_rate_hz=1e9), ls.DirectDetection(), "takes a real signal"),
        (ls.PAM(4) >> ls.Pulse(symbol_rate_hz=1e9), ls.DirectDetection(bias=0), "raise bias"),
        (ls.PAM(4) >> ls.Pulse(symbol_rate_hz=1e11), ls.DirectDetection(1e4), "limit is 4096"),
    ],
)
def test_a_link_that_cannot_work_is_refused(transmitter, fibre, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Link(transmitter, fibre >> ls.AWGN()).probe(snr_db=10)
