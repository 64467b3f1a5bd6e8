import numpy as np
import pytest

import linksim as ls
from linksim.analysis.views.receivers import open_eye
from tests.support import one_row, transmit

MILD = np.array([0.2 + 0.1j, 1, -0.25j]) * np.exp(0.7j)


@pytest.mark.parametrize("rule", ["cma", "multimodulus", "sato", "radius_directed"])
def test_blind_16_qam_opens_the_eye_and_hands_over(rule):
    _, received = transmit(ls.QAM(16), MILD, 10_000, 25, streams=100)
    block = ls.Linear(11, rule)
    block(received[:, :100], constellation=ls.QAM(16))
    assert not block.handed_over.any()
    block(received[:, 100:])
    # The corner point's worst interference must stay below half the spacing, and the constellation must be upright.
    combined = [np.convolve(weights, MILD) for weights in block.weights]
    opened = [open_eye(h) > 1 - 1 / np.sqrt(18) and abs(h[np.argmax(np.abs(h))] ** 4 - 1) < 0.2 for h in combined]
    print(f"opened {rule}: {np.sum(opened & block.handed_over)}")
    assert np.sum(opened & block.handed_over) >= 95


def test_it_goes_back_to_blind_when_the_channel_changes():
    block = ls.Linear(11, "cma").tell(constellation=ls.QAM(16))
    block(transmit(ls.QAM(16), MILD, 8000, 25)[1])
    changed = transmit(ls.QAM(16), [-0.3, 0.8j, 0.2], 12_000, 25)[1]
    states = [bool(block.handed_over)]
    for part in np.split(changed, [500]):
        block(part)
        states.append(bool(block.handed_over))
    assert states == [True, False, True]


@pytest.mark.parametrize(("rule", "error"), [("sato", lambda z: np.sign(z) - z), ("cma", lambda z: z * (1 - z**2))])
def test_bpsk_follows_gustafssons_algorithm_5_6(rule, error):
    _, received = transmit(ls.PSK(2), [1, 0.3], 300, 20)
    block = ls.Linear(3, rule, step=0.01, handover=False, decision_delay=0, initial_weights=[1, 0, 0])
    block(received, constellation=ls.PSK(2))
    weights, padded = np.array([1.0, 0, 0]), np.append([0, 0], received)
    for time in range(300):
        regressor = padded[time : time + 3][::-1]
        weights += 0.01 * regressor * error(weights @ regressor)
    np.testing.assert_allclose(block.weights, weights)


@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PAM(4), ls.PSK(4), ls.PSK(8), ls.QAM(32), ls.QAM(64)], ids=repr)
@pytest.mark.parametrize("structure", [ls.Linear, ls.DFE])
def test_cma_decodes_every_constellation_and_the_results_say_how(modulator, structure):
    link = ls.Link(modulator, ls.Delay(2) >> ls.FIR(MILD) >> ls.AWGN(), structure(11, rule="cma"), training=40_000)
    row = one_row(link, 40_000, snr_db=35)
    assert row["ber"] == 0 and "delay and phase" in row["aid"] and not row["told_true_channel"]


def test_the_resolver_works_once_per_frame_so_a_slip_counts_as_errors():
    def slip(signal):
        return signal * np.where(np.arange(len(signal)) < 1000, -1, 1)

    link = ls.Link(ls.PSK(2), receivers=slip >> ls.Linear(1, "decision_directed"))
    assert one_row(link, 40_000, ebn0_db=20)["ber"] == 0.25


def slow_filter_bank(received, points, survivors, length, noise, drift):
    bank = [(0.0, [], np.zeros(length), np.eye(length) / length)]
    for sample in received:
        grown = []
        for cost, past, taps, covariance in bank:
            for point in points if past else points[:1]:
                x = np.array([point, *past[::-1], *[0] * length])[:length]
                error, variance = sample - x @ taps, (noise + x @ covariance @ x.conj()).real
                gain = covariance @ x.conj() / variance
                updated = covariance - np.outer(gain, x @ covariance) + drift * np.eye(length)
                grown.append(
                    (cost + abs(error) ** 2 / variance + np.log(variance), [*past, point], taps + gain * error, updated)
                )
        bank = sorted(grown, key=lambda entry: entry[0])[:survivors]
    return bank[0][1]


@pytest.mark.slow
def test_the_filter_bank_equals_algorithm_10_7():
    _, received = transmit(ls.PSK(4), [0.6, 0.8j], 24, 8, streams=5)
    block = ls.FilterBank(4**2, channel_length=2, drift=1e-3)
    # In the first steps many sequences tie, so the bank must be compared where ties no longer decide who stays.
    found = block.replace(survivors=300).run(received, constellation=ls.PSK(4), noise_variance=0.16)
    np.testing.assert_allclose(found, [slow_filter_bank(row, ls.PSK(4).points, 300, 2, 0.16, 1e-3) for row in received])


@pytest.mark.slow
def test_the_filter_bank_comes_close_to_mlse_with_the_true_channel():
    link = ls.Link(
        ls.PSK(2), ls.FIR([1, -2.2, 1.17]) >> ls.AWGN(), {"bank": ls.FilterBank(16), "mlse": ls.MLSE()}, training=100
    )
    results = ls.sweep(link, ebn0_db=[7, 8], stop={"max_bits": 2e5})
    assert results["mlse"]["ber"][1] < results["bank"]["ber"][1] * 1.1 < results["mlse"]["ber"][0]


def test_divergence_names_the_step_that_was_in_use():
    signal = 30 * ls.QAM(256)(ls.PRBS(15)(8000))
    with pytest.raises(ls.DivergenceError, match=r"step = 0\.000273 is too large"):
        ls.Linear(11, ls.CMA(), normalize=False)(signal, constellation=ls.QAM(256))
