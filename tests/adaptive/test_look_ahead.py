import numpy as np
import pytest

import linksim as ls

pytestmark = pytest.mark.slow  # Each test compiles a kernel of its own.
QPSK = ls.PSK(4)
SYMBOLS = QPSK(ls.RandomBits(seed=1)(1600))
RECEIVED = (ls.FIR([0.9, 0.4j]) >> ls.AWGN(snr_db=20, seed=1))(SYMBOLS)


def equalizer(length, **settings):
    return ls.Linear(length, ls.LMS(0.01), **settings).tell(constellation=QPSK, training=SYMBOLS[:300])


@pytest.mark.parametrize("length", [9, 16, 21, 40])
def test_one_stream_equals_the_textbook_recursion(length):
    block = ls.AdaptiveFilter(length, ls.LMS(0.01))
    desired, weights = np.roll(SYMBOLS, 3).astype(complex), np.zeros(length, complex)
    block(RECEIVED.astype(complex), desired)
    rows = np.lib.stride_tricks.sliding_window_view(np.pad(RECEIVED, (length - 1, 0)), length)[:, ::-1]
    for row, wanted in zip(rows, desired, strict=True):
        weights += 0.01 * (wanted - weights @ row) * row.conj().astype(complex)
    np.testing.assert_allclose(block.weights, weights, atol=1e-12)


@pytest.mark.parametrize("settings", [{}, {"normalize": True}, {"track": False}])
def test_one_stream_equals_its_row_in_a_batch_and_is_the_same_in_any_chunks(settings):
    signal = RECEIVED.astype(np.complex64)
    alone, in_chunks, batch = (equalizer(21, **settings) for _ in range(3))
    whole = alone(signal)
    np.testing.assert_allclose(whole, batch(np.stack([signal, signal]))[0], atol=2e-5)
    np.testing.assert_allclose(alone.weights, batch.weights[0], atol=2e-5)
    pieces = [in_chunks(piece) for piece in np.split(signal, [1, 2, 2, 15, 40, 41, 500])]
    np.testing.assert_array_equal(np.concatenate(pieces), whole)


def test_it_goes_on_in_a_copy_and_says_when_it_diverges():
    block = equalizer(21)
    block(RECEIVED[:400])
    np.testing.assert_array_equal(block.copy()(RECEIVED[400:]), block(RECEIVED[400:]))
    with pytest.raises(ls.LinksimError, match="too large"):
        equalizer(21)(10 * RECEIVED)
