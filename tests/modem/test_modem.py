import commpy.modulation
import numpy as np
import pytest
from scipy import signal, special

import linksim as ls

ORDERS = [2**size for size in range(1, 11)]
GRAY = [*map(ls.PSK, ORDERS), *map(ls.PAM, ORDERS), *map(ls.QAM, [4, 8, 16, 64, 256, 1024])]
CUSTOM = ls.Constellation([1, 1j, -1, -1j, 2 + 2j, -2 + 2j, -2 - 2j, 3], labels=[5, 0, 7, 2, 1, 3, 6, 4])
ALL = [*GRAY, *map(ls.QAM, [32, 128, 512]), CUSTOM, ls.PSK(4, phase_deg=0), ls.Constellation([0, 1, 3, 7])]


def bits_of(labels, size):
    return np.array([[int(digit) for digit in f"{label:0{size}b}"] for label in labels], np.uint8)


def neighbour_distances(points):
    distances = np.abs(points[:, None] - points) + 9 * np.eye(len(points))
    left, right = np.nonzero(distances < 1.001 * distances.min())
    return np.bitwise_count(left ^ right)


@pytest.mark.parametrize("modulator", ALL, ids=repr)
def test_unit_energy_and_most_significant_bit_first(modulator):
    symbols = modulator.run(bits_of(range(len(modulator.points)), modulator.bits_per_symbol).ravel())
    np.testing.assert_allclose(symbols, modulator.points)
    assert np.mean(np.abs(symbols) ** 2) == pytest.approx(1)
    assert len(set(symbols.round(9))) == len(symbols)


@pytest.mark.parametrize("modulator", GRAY, ids=repr)
def test_nearest_neighbours_differ_in_one_bit(modulator):
    assert set(neighbour_distances(modulator.points)) == {1}


@pytest.mark.parametrize(("order", "side", "energy"), [(32, 6, 20), (128, 12, 82), (512, 24, 330)])
def test_crosses_have_the_textbook_shape_and_almost_gray_labels(order, side, energy):
    points = ls.QAM(order).points * np.sqrt(energy)
    levels = range(1 - side, side, 2)
    cross = {complex(a, b) for a in levels for b in levels if min(abs(a), abs(b)) < 2 * side / 3}
    assert set(points.round(9)) == cross
    assert neighbour_distances(points).mean() < 1.2


@pytest.mark.parametrize("modulator", ALL, ids=repr)
@pytest.mark.parametrize("is_complex", [False, True])
def test_demappers_equal_their_definitions(modulator, is_complex):
    rng, size = np.random.default_rng(1), modulator.bits_per_symbol
    samples = rng.normal(size=203) + (1j * rng.normal(size=203) if is_complex else 0)
    metrics = -(np.abs(samples[:, None] - modulator.points) ** 2) / (0.2 if is_complex else 0.4)
    labels = bits_of(range(2**size), size)

    def demap(method):
        noise = {} if method == "hard" else {"noise_variance": 0.2}
        return ls.Demapper(method)(samples, constellation=modulator, **noise).reshape(-1, size)

    chosen = demap("hard") @ (1 << np.arange(size))[::-1]
    np.testing.assert_allclose(metrics[np.arange(203), chosen], metrics.max(axis=1))
    for method, combine in (("maxlog", np.max), ("exact", special.logsumexp)):
        expected = [combine(metrics[:, bit == 0], axis=1) - combine(metrics[:, bit == 1], axis=1) for bit in labels.T]
        np.testing.assert_allclose(demap(method), np.transpose(expected), atol=1e-9)


def test_real_bpsk_has_the_llr_2y_over_the_variance():
    wires = ls.Link(ls.PSK(2), receivers={"soft": ls.Demapper("exact")}).probe(ebn0_db=3)
    np.testing.assert_allclose(wires["soft.demapper"], 2 * wires["awgn"] / (0.5 * 10**-0.3), rtol=1e-5)


@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PSK(8), ls.QAM(1024), ls.QAM(128), ls.DPSK(8), CUSTOM], ids=repr)
def test_every_demapper_is_finite_and_right_at_60_db(modulator):
    link = ls.Link(modulator, receivers={method: ls.Demapper(method) for method in ("hard", "maxlog", "exact")})
    assert all(np.isfinite(wire).all() for wire in link.probe(ebn0_db=60).values())
    assert [row["ber"] for row in ls.sweep(link, ebn0_db=60, stop={"max_bits": 1e4}).rows] == [0, 0, 0]


@pytest.mark.parametrize("modem", [commpy.modulation.QAMModem(16), commpy.modulation.PSKModem(8)])
def test_commpy_modems_are_accepted_and_agree(modem):
    bits, scale = ls.PRBS(7)(120), np.sqrt(modem.Es)
    np.testing.assert_allclose((modem >> ls.Gain(scale))(bits), modem.modulate(bits), atol=1e-12)
    noisy = ls.AWGN(snr_db=8, seed=1)(ls.Constellation(modem)(bits))
    np.testing.assert_array_equal(ls.Demapper()(noisy, constellation=modem), modem.demodulate(noisy * scale, "hard"))
    llrs = ls.Demapper("exact")(noisy, constellation=modem, noise_variance=0.3)
    np.testing.assert_allclose(llrs, -modem.demodulate(noisy * scale, "soft", 0.3 * modem.Es), atol=1e-9)
    assert ls.sweep(ls.Link(modem), ebn0_db=30, stop={"max_bits": 1e4}).rows[0]["ber"] == 0


@pytest.mark.parametrize(
    ("order", "exponent"),
    [(5, 3), (6, 5), (7, 6), (9, 5), (10, 7), (11, 9), (15, 14), (20, 3), (23, 18), (29, 27), (31, 28)],
)
def test_prbs_equals_scipys_and_has_full_period(order, exponent):
    length = min(2**order - 1, 2**20)
    expected = signal.max_len_seq(order, length=length + order, taps=[order - exponent])[0][order:]
    bits = ls.PRBS(order)(length)
    np.testing.assert_array_equal(bits, expected)
    assert order > 20 or bits.sum() == 2 ** (order - 1)


def test_dpsk_needs_no_carrier_phase():
    link = ls.Link(ls.DPSK(4), ls.Gain(np.exp(2j)) >> ls.AWGN(), bits=1001, training=10)
    assert ls.sweep(link, ebn0_db=25, stop={"max_bits": 1e4}).rows[0]["ber"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 2, 3],), "power of two"),
        (([1, 1],), "coincide"),
        (([1, -1], [1, 1]), "once"),
        (([1, -1], [0, 1, 2]), "each"),
    ],
)
def test_bad_constellations(arguments, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Constellation(*arguments)


@pytest.mark.parametrize("receiver", [None, ls.MLSE(), ls.MMSE()], ids=repr)
def test_a_delay_before_the_modulator_is_taken_out(receiver):
    link = ls.Link(ls.Delay(4) >> ls.PSK(4), ls.FIR([1, 0.2]) >> ls.AWGN(), {"only": receiver})
    assert ls.sweep(link, ebn0_db=30, stop={"max_bits": 1})["only"]["bit_errors"] == 0
