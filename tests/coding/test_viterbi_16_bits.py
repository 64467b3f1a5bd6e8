import numpy as np
import pytest

import linksim as ls
from linksim.coding.convolutional import structure_of
from linksim.coding.viterbi_16_bits import decode_words, suits
from tests.support import SIGMAS


def best_inputs(trellis, llrs):
    """The textbook's Viterbi algorithm in double precision, from state 0 to state 0."""
    states, width = len(trellis.next_states), trellis.output_bits
    arriving = np.argsort(trellis.next_states.ravel(), kind="stable").reshape(states, 2)
    patterns = (trellis.outputs.ravel()[:, None] >> np.arange(width)[::-1]) & 1
    metrics, choices = np.full((len(llrs), states), np.inf), []
    metrics[:, 0] = 0
    for step in llrs.astype(float).reshape(len(llrs), -1, width).swapaxes(0, 1):
        sums = (metrics.repeat(2, axis=1) + step @ patterns.T)[:, arriving]
        metrics = sums.min(axis=2)
        choices.append(sums.argmin(axis=2))
    state, inputs = np.zeros(len(llrs), int), []
    for choice in choices[::-1]:
        state, bit = divmod(arriving[state, choice[np.arange(len(llrs)), state]], 2)
        inputs.append(bit)
    return np.array(inputs[::-1]).T


def noisy(code, words, variance, seed=1):
    rng = np.random.default_rng(seed)
    bits = rng.integers(0, 2, (words, code.length), np.uint8)
    levels = 1.0 - 2 * code(bits)
    return bits, (levels + rng.normal(0, variance**0.5, levels.shape)).astype(np.float32)


@pytest.mark.parametrize(
    "code",
    [
        ls.Convolutional(length=301),
        ls.Convolutional(["7", "5"], length=200),
        ls.Convolutional(["13", "15"], feedback="13", length=203),
        ls.Convolutional(["557", "663", "711"], length=130),
    ],
    ids=["K = 7", "four states", "recursive", "rate 1/3"],
)
def test_on_llrs_that_need_no_rounding_it_finds_the_best_path(code):
    trellis, llrs = structure_of(code).trellis, noisy(code, 37, 1.0)[1]
    llrs = np.rint(256 * llrs / np.abs(llrs).mean(axis=1, keepdims=True))
    llrs[llrs == 0] = 1
    llrs[:, 0] += np.sign(llrs[:, 0]) * 256 * llrs.shape[1] - np.sign(llrs[:, 0]) * np.abs(llrs).sum(axis=1)
    decided, is_wide = decode_words(trellis, llrs)
    assert suits(trellis, decided.shape[1]) and not is_wide.any()
    np.testing.assert_array_equal(decided, best_inputs(trellis, llrs))


def test_rounding_changes_no_error_rate():
    code = ls.Convolutional(length=500)
    bits, llrs = noisy(code, 400, 0.75)
    exact = best_inputs(structure_of(code).trellis, llrs)[:, :500]
    ours = ls.ViterbiDecoder()(llrs, code=code)
    losses = (ours != bits).sum(axis=1) - (exact != bits).sum(axis=1)
    assert (exact != bits).sum() > 2000 and (ours != exact).any(axis=1).mean() < 0.05
    assert abs(losses.sum()) <= SIGMAS * np.sqrt(np.sum(losses**2))


@pytest.mark.parametrize("scale", [1e-12, 0.37, 1e12])
def test_the_scale_does_not_matter(scale):
    code = ls.Convolutional(length=300)
    llrs = noisy(code, 40, 0.8)[1]
    scaled = ls.ViterbiDecoder()(llrs * np.float32(scale), code=code)
    np.testing.assert_array_equal(scaled, ls.ViterbiDecoder()(llrs, code=code))


@pytest.mark.parametrize("fault", ["a deep fade", "half are faint", "certain bits", "large and wrong"])
def test_llrs_of_too_wide_a_range_are_decoded_exactly(fault):
    code = ls.Convolutional(length=1000)
    llrs = noisy(code, 5, 0.5)[1]
    if fault == "a deep fade":
        llrs[1:, 301:341] *= 1e-3
    elif fault == "half are faint":
        llrs[1:, ::2] *= 1e-3
    elif fault == "certain bits":
        llrs[1:, ::50] *= 1e4
    else:  # No codeword agrees with all of them, so the best path pays more than a metric holds.
        llrs[1:, 400:424] = np.random.default_rng(2).uniform(20, 40, (4, 24)) * np.sign(llrs[1:, 800:848:2])
    trellis = structure_of(code).trellis
    assert decode_words(trellis, llrs)[1].tolist() == [False, True, True, True, True]
    np.testing.assert_array_equal(ls.ViterbiDecoder()(llrs, code=code)[1:], best_inputs(trellis, llrs)[1:, :1000])
