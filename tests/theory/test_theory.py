import numpy as np
import pytest
from scipy import integrate, special, stats

import linksim as ls
from linksim.theory import closed_forms as theory
from tests.support import SIGMAS, assert_binomial, every_published_modulator, one_row, reference_curve, standard_error

ORDERS = [2**size for size in range(1, 11)]
EVERY = [*map(ls.PSK, ORDERS), *map(ls.PAM, ORDERS), *map(ls.QAM, ORDERS[1:]), *map(ls.DPSK, ORDERS)]
EVERY += [
    ls.Constellation([0, 1, 1j, -2, 2 + 1j, 3, -1j, 3j]),
    ls.Constellation([0, 1, 3, 7], [0, 3, 1, 2]),
    ls.PSK(2, 30),
]
LEVELS = np.array([-10.0, 0, 8, 16])


def q(x):
    return special.ndtr(-x)


@pytest.mark.parametrize("order", [4, 16, 64, 256, 1024])
def test_square_qam_equals_cho_and_yoons_formula(order):
    side, size = int(np.sqrt(order)), int(np.log2(order))
    argument = np.sqrt(3 * size * 10 ** (LEVELS / 10) / (order - 1))
    total = 0
    for bit in range(1, size // 2 + 1):
        for i in range(int((1 - 2.0**-bit) * side)):
            ratio = i * 2 ** (bit - 1) / side
            total += (-1) ** int(ratio) * (2 ** (bit - 1) - int(ratio + 0.5)) * 2 * q((2 * i + 1) * argument) / side
    np.testing.assert_allclose(ls.theory_ber(ls.QAM(order), LEVELS), total / (size // 2), rtol=1e-9)


@pytest.mark.parametrize("order", [2, 4, 8, 16, 64])
def test_psk_symbol_errors_equal_craigs_integral(order):
    for level in LEVELS:
        exponent = np.log2(order) * 10 ** (level / 10) * np.sin(np.pi / order) ** 2
        integral = integrate.quad(
            lambda t, e=exponent: np.exp(-e / np.sin(t) ** 2), 0, np.pi - np.pi / order, epsabs=0
        )[0]
        assert ls.theory_ser(ls.PSK(order), level) == pytest.approx(integral / np.pi, rel=1e-6, abs=0)


def test_dpsk_equals_its_closed_forms():
    ratio = 10 ** (LEVELS[:3] / 10)
    np.testing.assert_allclose(ls.theory_ber(ls.DPSK(2), LEVELS[:3]), np.exp(-ratio) / 2)
    a2, b2 = 2 * ratio * (1 - np.sqrt(0.5)), 2 * ratio * (1 + np.sqrt(0.5))
    marcum = stats.ncx2.sf(b2, 2, a2) - special.i0(np.sqrt(a2 * b2)) * np.exp(-(a2 + b2) / 2) / 2
    np.testing.assert_allclose(ls.theory_ber(ls.DPSK(4), LEVELS[:3]), marcum)


def test_the_polygon_method_equals_the_grid_method_deep_into_the_tail():
    turned = ls.Constellation(ls.QAM(64).points * np.exp(0.4j))
    np.testing.assert_allclose(
        theory.error_rates(turned, [0, 15, 28]), theory.error_rates(ls.QAM(64), [0, 15, 28]), rtol=1e-8
    )


@pytest.mark.parametrize("modulator", EVERY, ids=repr)
def test_simulation_agrees_with_theory(modulator):
    levels = np.arange(-2, 70, 2)
    deep = next(level for level in levels if ls.theory_ber(modulator, level) < 3e-3)
    for level in (0, deep):
        row = one_row(ls.Link(modulator), 2e6, ebn0_db=level)
        assert abs(row["ber"] - row["ber_theory"]) < SIGMAS * standard_error(row)
        if isinstance(modulator, ls.DPSK):  # Neighbours share a sample, which at most triples the variance.
            assert abs(row["ser"] - row["ser_theory"]) < SIGMAS * np.sqrt(3 * row["ser_theory"] / row["symbols"])
        else:
            assert_binomial(row["symbol_errors"], row["symbols"], row["ser_theory"])


@every_published_modulator
def test_simulation_and_theory_agree_with_aff3ct(name, modulator):
    for reference in reference_curve(f"uncoded_{name}_awgn"):
        level, expected, errors = float(reference["ebn0_db"]), float(reference["ber"]), int(reference["bit_errors"])
        rounding = 0.5 * 10 ** (np.floor(np.log10(expected)) - 2)  # It prints three digits.
        assert abs(ls.theory_ber(modulator, level) - expected) < SIGMAS * expected / np.sqrt(errors) + rounding
        if expected > 1e-5:
            row = one_row(ls.Link(modulator), round(max(1e6, 300 / expected)), ebn0_db=level)
            assert (
                abs(row["ber"] - expected)
                < SIGMAS * np.hypot(standard_error(row), expected / np.sqrt(errors)) + rounding
            )


def test_theory_is_given_only_where_it_applies():
    def given(channel):
        row = one_row(ls.Link(ls.PSK(2), channel), 1, ebn0_db=4)
        return row["ber_theory"], row["ber_matched_filter_bound"]

    exact = pytest.approx(q(np.sqrt(2 * 10**0.4)))
    assert given(ls.FIR([0, 3j]) >> ls.AWGN()) == (exact, None)
    assert given(ls.FIR([1, 2]) >> ls.AWGN()) == (None, exact)
    assert given(ls.AWGN() >> ls.FIR([1, 2])) == given(np.tanh >> ls.AWGN()) == (None, None)
