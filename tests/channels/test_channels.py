import numpy as np
import pytest

import linksim as ls
from tests.support import SIGMAS

COUNT = 200_000


@pytest.mark.parametrize("length", [1, 3, 40, 700])
@pytest.mark.parametrize("complex_taps", [0, 1j])
@pytest.mark.parametrize("complex_signal", [0, 1j])
def test_fir_equals_numpys_convolution(length, complex_taps, complex_signal):
    rng = np.random.default_rng(1)
    taps = rng.normal(size=length) + complex_taps * rng.normal(size=length)
    signal = rng.normal(size=501) + complex_signal * rng.normal(size=501)
    output, expected = ls.FIR(taps)(signal), np.convolve(signal, taps)[:501]
    np.testing.assert_allclose(output, expected, atol=1e-10)
    assert output.dtype == expected.dtype


@pytest.mark.parametrize("name", ["proakis-a", "proakis-b", "proakis-c"])
def test_named_channels_have_unit_energy_to_their_printed_digits(name):
    assert np.sum(ls.FIR(name).taps ** 2) == pytest.approx(1, abs=0.005)


def test_one_tap_adds_no_delay():
    assert ls.FIR([2.0]).delay == 0 and ls.FIR([2.0])([1.0, 0.0]).tolist() == [2, 0]


def test_i_and_q_are_independent_with_half_the_density_each():
    noise = ls.AWGN(esn0_db=10, seed=1)(np.zeros(COUNT, complex))
    np.testing.assert_allclose([noise.real.var(), noise.imag.var()], 0.05, rtol=SIGMAS * np.sqrt(2 / COUNT))
    assert abs(np.corrcoef(noise.real, noise.imag)[0, 1]) < SIGMAS / np.sqrt(COUNT)


@pytest.mark.parametrize(
    ("modulator", "level", "variance"),
    [
        (ls.PAM(4), "ebn0_db", 25 / 2 / 10 / 2),
        (ls.PAM(4), "esn0_db", 25 / 10 / 2),
        (ls.PAM(4), "snr_db", 25 / 10),
        (ls.QAM(16), "ebn0_db", 25 / 4 / 10),
        (ls.QAM(16), "esn0_db", 25 / 10),
        (ls.QAM(16), "snr_db", 25 / 10),
    ],
)
def test_levels_count_the_received_energy(modulator, level, variance):
    link = ls.Link(modulator, ls.FIR([3, 4]) >> ls.AWGN(), bits=COUNT)
    wires = link.probe(**{level: 10})
    noise = wires["awgn"] - wires["fir"]
    assert noise.dtype == (np.float32 if modulator.label == "pam" else np.complex64)
    assert noise.var() == pytest.approx(variance, rel=SIGMAS * np.sqrt(2 / len(noise)))
    row = ls.sweep(link, {level: 10}, stop={"max_bits": 1}).rows[0]
    assert row["noise_variance"] == pytest.approx(variance) and row["code_rate"] == 1
    assert row["esn0_db"] - row["ebn0_db"] == pytest.approx(10 * np.log10(modulator.bits_per_symbol))


def test_training_is_charged_only_if_asked():
    free, charged = (
        ls.sweep(
            ls.Link(ls.PSK(4), bits=600, training=100, charge_training=charge), ebn0_db=0, stop={"max_bits": 1}
        ).rows[0]
        for charge in (False, True)
    )
    assert (free["noise_variance"], charged["noise_variance"]) == pytest.approx((0.5, 0.5 * 400 / 300))
    assert charged["ber_theory"] == pytest.approx(ls.theory_ber(ls.PSK(4), 10 * np.log10(0.75)))
