import numpy as np
import pytest
from scipy import special, stats

import linksim as ls
from linksim.core import philox
from linksim.core.random import RandomStreams
from linksim.kernels import simd
from linksim.kernels.jit import kernel
from tests.support import SIGMAS, assert_binomial


def slow_philox(counter, key):
    (a, b, c, d), (low, high) = counter, key
    for _ in range(10):
        left, right = 0xD2511F53 * a, 0xCD9E8D57 * c
        a, b, c, d = (right >> 32) ^ b ^ low, right % 2**32, (left >> 32) ^ d ^ high, left % 2**32
        low, high = (low + 0x9E3779B9) % 2**32, (high + 0xBB67AE85) % 2**32
    return [a, b, c, d]


@kernel
def _transform(high, low, output):
    for start in range(0, len(high), 16):
        first, second = philox.box_muller(simd.load(high, (start,)), simd.load(low, (start,)))
        simd.store(output, (0, start), first)
        simd.store(output, (1, start), second)


def transform(high, low):
    output = np.empty((2, len(high)), np.float32)
    _transform(high.astype(np.uint32), low.astype(np.uint32), output)
    return output


def test_the_slow_twin_gives_the_known_answers_of_random123():
    assert slow_philox([0] * 4, [0] * 2) == [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]
    assert slow_philox([2**32 - 1] * 4, [2**32 - 1] * 2) == [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]


def test_the_kernel_equals_the_slow_twin():
    key, stream, group = 0xFEDCBA9876543210, 2**33 + 5, 2**29 + 3
    words = np.empty((1, 64), np.uint32)
    philox.fill_words(words, np.uint64(key), stream, 2, group)
    for lane in range(16):
        position = 16 * group + lane
        counter = [position % 2**32, position >> 32 | 2 << 28, stream % 2**32, stream >> 32]
        assert words[0, lane::16].tolist() == slow_philox(counter, [key % 2**32, key >> 32])


def slow_xoshiro(state):
    def rotated(word, places):
        return (word << places | word >> 32 - places) % 2**32

    while True:
        yield (rotated((state[0] + state[3]) % 2**32, 7) + state[0]) % 2**32
        shifted = (state[1] << 9) % 2**32
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            state[target] ^= state[source]
        state[2], state[3] = state[2] ^ shifted, rotated(state[3], 11)


def test_gaussian_samples_come_from_a_short_run_of_xoshiro_for_each_counter():
    words = slow_xoshiro([1, 2, 3, 4])
    assert [next(words) for _ in range(4)] == [641, 1573767, 3222811527, 3517856514]  # The published first outputs.
    lanes = [slow_xoshiro(slow_philox([16 + lane, 0, 7, 0], [5, 0])) for lane in range(16)]
    words = np.array([[next(lane) for lane in lanes] for _ in range(128)])
    expected = transform(words[::2].ravel(), words[1::2].ravel()).reshape(2, 64, 16).swapaxes(0, 1).ravel()
    np.testing.assert_array_equal(RandomStreams(5, 1, 7).normal(4096)[0, 2048:], expected)


def test_the_transform_equals_box_muller_in_double_precision_at_every_radius():
    rng = np.random.default_rng(1)
    radius_bits = np.append(2.0 ** rng.uniform(0, 45.99, 2**16 - 1), 0).astype(np.int64)
    angle_bits = rng.integers(0, 2**18, len(radius_bits))
    radius = np.sqrt(-2 * np.log((radius_bits + 0.5) / 2**46))
    angle = np.pi * ((angle_bits + 0.5) / 2**17 - 0.5)
    output = transform(radius_bits >> 14, (radius_bits % 2**14) << 18 | angle_bits)
    np.testing.assert_allclose(output[0], radius * np.cos(angle), atol=1e-5)
    np.testing.assert_allclose(np.abs(output[1]), np.abs(radius * np.sin(angle)), atol=1e-5)
    assert np.hypot(*output).max() > 8


def test_the_largest_words_give_finite_samples():
    assert np.abs(transform(2**32 - 1 - np.arange(1024), np.full(1024, 2**32 - 1))).max() < 1e-3


@pytest.mark.parametrize("sigmas", [5, 6, 7, 7.3])
def test_tails_by_sampling_only_the_words_that_can_reach_them(sigmas):
    rng, trials = np.random.default_rng(2), 2**20
    reaching = int(2**46 * np.exp(-(sigmas**2) / 2)) + 2
    radius_bits = rng.integers(0, reaching, trials)
    output = transform(radius_bits >> 14, (radius_bits % 2**14) << 18 | rng.integers(0, 2**18, trials))
    for samples in (*output, *-output):
        assert_binomial(np.count_nonzero(samples > sigmas), trials, special.ndtr(-sigmas) * 2**46 / reaching)


def test_the_stream_is_gaussian_as_far_as_counting_reaches():
    random, beyond = RandomStreams(3, 16), np.zeros(5, int)
    assert stats.kstest(random.normal(2**16).ravel(), "norm").pvalue > 1e-4
    for _ in range(100):
        magnitudes = np.abs(random.normal(2**16))
        beyond += [np.count_nonzero(magnitudes > level) for level in range(1, 6)]
    for level, count in enumerate(beyond, start=1):
        assert_binomial(count, 100 * 2**20, 2 * special.ndtr(-level))


def assert_uncorrelated(rows):
    """At every lag, for the samples and for their squares."""
    for values in (rows, (rows**2 - 1) / np.sqrt(2)):
        spectra = np.fft.rfft(values)
        correlations = np.fft.irfft(spectra[:, None] * spectra.conj()) / np.sqrt(rows.shape[1])
        correlations[np.arange(len(rows)), np.arange(len(rows)), 0] = 0
        assert np.abs(correlations).max() < stats.norm.isf(1e-4 / correlations.size)


def test_no_correlation_within_or_between_streams():
    assert_uncorrelated(np.vstack([RandomStreams(seed, 4).normal(2**16) for seed in (0, 1)]).astype(float))


def test_no_correlation_between_frames_points_seeds_or_blocks():
    link = ls.Link(ls.PSK(2), [ls.AWGN(variance=1), ls.AWGN()], bits=2**16)
    rows = []
    for seed, frame, snr_db in [(1, 0, 0), (1, 1, 0), (1, 0, 1), (2, 0, 0)]:
        wires = link.probe(seed=seed, frame=frame, snr_db=snr_db)
        rows += [wires["awgn"] - wires["psk"], (wires["awgn_2"] - wires["awgn"]) * 10 ** (snr_db / 20)]
    assert_uncorrelated(np.array(rows, float))


def test_bits_and_uniform_samples_are_fair():
    random = RandomStreams(4, 2)
    bits = random.bits(10**6)
    assert_binomial(bits.sum(), bits.size, 0.5)
    assert abs(np.corrcoef(bits)[0, 1]) < SIGMAS / 1000
    assert stats.kstest(random.uniform(10**5).ravel(), "uniform").pvalue > 1e-4


def test_unseeded_blocks_differ_and_seeded_ones_agree():
    assert (ls.RandomBits()(200) != ls.RandomBits()(200)).any()
    assert (ls.RandomBits(seed=5)(200) == ls.RandomBits(seed=5)(200)).all()
