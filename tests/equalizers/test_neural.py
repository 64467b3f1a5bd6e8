"""The neural equalizer."""

import sys

import numpy as np
import pytest

import linksim as ls
from linksim.modem.information import best_scale, margins_of, nearest_labels
from linksim.modem.modulator import label_bits
from tests.optical import PUBLISHED, assert_near, benchmark, published_link, published_variance
from tests.support import counts, one_row, transmit


def trained(modulator, taps, snr_db, count=4000, **settings):
    block = ls.Neural(**{"length": 5, "hidden": 12, "epochs": 10} | settings).tell(constellation=modulator)
    block.fit(*transmit(modulator, taps, count, snr_db)[::-1])
    return block


@pytest.mark.parametrize("modulator", [ls.PSK(2), ls.PAM(4), ls.PSK(4)], ids=repr)
def test_in_white_noise_its_llrs_are_the_exact_ones(modulator):
    sent, received = transmit(modulator, [1], 20_000, 4, seed=2)
    llrs = trained(modulator, [1], 4, 10_000, length=1).run(received)
    exact = ls.Demapper("exact")(received, constellation=modulator, noise_variance=10**-0.4)
    assert np.sqrt(np.mean((np.tanh(llrs / 2) - np.tanh(exact / 2)) ** 2)) < 0.06
    bits = label_bits(modulator.bits_per_symbol)[nearest_labels(sent, modulator)].ravel()
    assert best_scale(margins_of(llrs, bits)) == pytest.approx(1, abs=0.2)


def test_deciding_in_rounds_equals_deciding_in_turn():
    block = trained(ls.PAM(4), [1, 0.8, 0.4], 14, feedback=3)
    sent, received = transmit(ls.PAM(4), [1, 0.8, 0.4], 300, 14, seed=2)
    whole = block.reset()(received)
    block.reset()
    np.testing.assert_allclose(np.concatenate([block([sample]) for sample in received]), whole, atol=1e-9)
    assert ((whole[block.delay :] < 0) != ls.Demapper()(sent, constellation=ls.PAM(4))[: -block.delay]).any()


def test_the_seed_alone_fixes_the_network_and_its_weights_are_counted():
    blocks = [trained(ls.PSK(4), [1, 0.3j], 10, 500, feedback=2, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (block.run(np.ones(9, complex)) for block in blocks)
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    assert blocks[0].multiplications == 2 * (5 + 2) * 12 + 12 * 4


@pytest.mark.slow
@pytest.mark.parametrize(("output", "delay"), [("llrs", 3), ("llrs", 1), ("symbols", 2)])
def test_it_lines_up_in_an_oversampled_link(output, delay):
    network = ls.Neural(8, 12, 1, output, fit_symbols=4000, epochs=10)
    link = ls.Link(ls.PSK(4) >> ls.Pulse(samples_per_symbol=3), ls.Delay(delay) >> ls.AWGN(), network, training=7)
    assert one_row(link, 2e4, ebn0_db=14)["bit_errors"] == 0


@pytest.mark.slow
def test_resuming_changes_no_count(tmp_path):
    link = ls.Link(ls.PSK(2), ls.FIR("proakis-b") >> ls.AWGN(), ls.Neural(5, 8, fit_symbols=2000, epochs=5))
    settings = {"ebn0_db": 6, "workers": 1, "report": {"views": []}}
    ls.sweep(link, stop={"max_bits": 2e4}, out=tmp_path, **settings)
    resumed = ls.sweep(link, stop={"max_bits": 6e4}, out=tmp_path, **settings)
    assert counts(resumed) == counts(ls.sweep(link, stop={"max_bits": 6e4}, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLISHED)
def test_it_is_within_a_factor_of_two_of_the_published_network(name):
    network = ls.Neural(PUBLISHED[name].length, fit_symbols=99_000, epochs=10)
    link = published_link(name, ls.Downsample() >> network, PUBLISHED[name].published_bias, bits=20_000)
    assert_near(one_row(link, 3e5, variance=published_variance(14)), benchmark(name, 14)["published_ann"], 2)


def test_without_scikit_learn_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.neural_network", None)
    with pytest.raises(ls.LinksimError, match=r"pip install '.\[neural\]'"):
        trained(ls.PSK(2), [1], 10)


@pytest.mark.parametrize(
    ("received", "sent", "message"),
    [
        (np.ones(400), np.ones(200), "samples_per_symbol"),
        (np.ones(20), np.ones(20), "too few"),
        (np.ones(200), np.full(200, 3.0), "points of the constellation"),
        (np.ones(200), np.ones(200), "never sent"),
    ],
)
def test_unfit_training_data_is_refused(received, sent, message):
    with pytest.raises(ls.LinksimError, match=message):
        ls.Neural().tell(constellation=ls.PSK(2)).fit(received, sent)


def test_it_must_be_trained_before_it_runs():
    with pytest.raises(ls.LinksimError, match="not trained"):
        ls.Neural()(np.ones(9), constellation=ls.PSK(2))
