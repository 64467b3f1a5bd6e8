import numpy as np
import pytest

import linksim as ls
from linksim.capture.aligning import align
from linksim.capture.prbs import prbs_named
from tests.capture.captures import CLOSED, TWISTED, captured


def shift_register(order, exponent, count):
    bits = [1, *np.random.default_rng(order).integers(2, size=order - 1)]
    while len(bits) < count:
        bits.append(bits[-order] ^ bits[-exponent])
    return np.array(bits)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "exponent", "modulator", "inversion", "taps"),
    [
        (7, 6, ls.PAM(2), 1, CLOSED),
        (9, 4, ls.PAM(2), 0, CLOSED),
        (15, 14, ls.PAM(4), 1, CLOSED),
        (23, 18, ls.PAM(2), 1, CLOSED),
        (31, 28, ls.PAM(4), 0, CLOSED),
        (31, 28, ls.PSK(4), 1, TWISTED),
    ],
)
def test_a_prbs_is_found_at_any_state_behind_a_closed_eye(order, exponent, modulator, inversion, taps):
    size = modulator.bits_per_symbol
    bits = shift_register(order, exponent, 6000 * size) ^ inversion
    symbols = modulator.points[bits.reshape(-1, size) @ (1 << np.arange(size))[::-1]]
    aligned = align(captured(symbols, 2.5, taps, 26, -1, ppm=150), f"PRBS-{order}", modulator, samples_per_symbol=2.5)
    turns = aligned.symbols / symbols[: len(aligned.symbols)]
    np.testing.assert_allclose(turns, turns[0], atol=1e-9)
    assert len(turns) > 5970
    assert (aligned.prbs_order, aligned.period, aligned.is_blind) == (order, 2**order - 1, False)


def test_prbs13q_holds_the_example_of_ieee_802_3():
    symbols = prbs_named("prbs13q", ls.PAM(4)).whole_periods()[0].symbols
    digits = "".join(map(str, np.searchsorted(np.sort(ls.PAM(4).points), symbols)))
    assert len(digits) == 8191
    assert "1031320220111130103121231210012102121023131112" in digits + digits


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "ratio", "message"),
    [
        ("prbs7", 2, r"fits (4|3\.9999\d|4\.0000\d) samples"),
        ("prbs7", 8, r"fits (4|3\.9999\d|4\.0000\d) samples"),
        ("prbs9", 4, "do not match"),
        ("prbs31", 4, "PRBS31 is not in"),
        ("prbs8", 4, "order must be one of"),
        ("prbs13q", 4, "four levels"),
        ("prbsx", 4, "no PRBS's name"),
    ],
)
def test_a_wrong_name_or_rate_is_refused(name, ratio, message):
    capture = captured(1.0 - 2 * shift_register(7, 6, 2000), 4)
    with pytest.raises(ls.LinksimError, match=message):
        align(capture, name, "nrz", samples_per_symbol=ratio)
