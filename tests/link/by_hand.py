"""Textbook receivers in NumPy alone. Arrays are (frames, time), and an LLR is log P(0) / P(1)."""

import numpy as np
from scipy import linalg, signal


def register(memory):
    """For each branch of a shift register: its bits, newest first. Branch b leads from b % 2^memory to b // 2."""
    return (np.arange(2 << memory)[:, None] >> np.arange(memory, -1, -1)) & 1


def branch_scores(metrics, add=np.logaddexp):
    """The forward-backward algorithm on (frames, time, branches), from state 0. `np.maximum` gives Viterbi's path."""
    frames, length, branches = metrics.shape
    sources, targets = np.arange(branches) % (branches // 2), np.arange(branches) // 2
    alphas, beta = np.full((frames, length + 1, branches // 2), -1e9), np.zeros((frames, branches // 2))
    alphas[:, 0, 0], scores = 0, np.empty_like(metrics)
    for time in range(length):
        paths = alphas[:, time, sources] + metrics[:, time]
        alphas[:, time + 1] = add(paths[:, 0::2], paths[:, 1::2])
    for time in reversed(range(length)):
        paths = metrics[:, time] + beta[:, targets]
        scores[:, time] = alphas[:, time, sources] + paths
        beta = add(*np.split(paths, 2, axis=1))
    return scores


def llrs_of(scores, bits, add=np.logaddexp):
    return add.reduce(scores[..., bits == 0], axis=-1) - add.reduce(scores[..., bits == 1], axis=-1)


def encode(bits):
    """The code (7, 5), with two closing zeros."""
    padded = np.pad(bits, ((0, 0), (0, 2)))
    outputs = [signal.lfilter(generator, 1.0, padded).astype(int) % 2 for generator in ([1, 1, 1], [1, 0, 1])]
    return np.stack(outputs, axis=-1).reshape(len(bits), -1)


def decode(llrs, add=np.logaddexp):
    """The message, and the extrinsic LLRs of the code's bits."""
    bits = register(2)
    outputs = bits @ np.array([[1, 1], [1, 0], [1, 1]]) % 2
    metrics = -llrs.reshape(len(llrs), -1, 2) @ outputs.T
    metrics[:, -2:, bits[:, 0] == 1] = -1e9
    scores = branch_scores(metrics, add)
    posterior = np.stack([llrs_of(scores, column, add) for column in outputs.T], axis=-1).reshape(llrs.shape)
    return llrs_of(scores, bits[:, 0], add)[:, :-2] < 0, np.clip(posterior - llrs, -50, 50)


def channel_metrics(received, taps, variance):
    """Of BPSK through real `taps`, for the branches of `register`."""
    return -((received[..., None] - (1 - 2 * register(len(taps) - 1)) @ taps) ** 2) / (2 * variance)


def wiener_errors(taps, ebn0_db, length, frames=300, bits=4000):
    """Bit errors in each frame of BPSK after the best Wiener filter."""
    random, variance = np.random.default_rng(1), np.sum(np.square(taps)) / 2 / 10 ** (ebn0_db / 10)
    matrix = linalg.convolution_matrix(taps, length).T
    filters = np.linalg.solve(matrix @ matrix.T + variance * np.eye(length), matrix)
    delay = np.argmax(np.sum(matrix * filters, axis=0))
    sent = random.choice([-1.0, 1.0], (frames, bits + delay))
    received = signal.lfilter(taps, 1, sent) + random.normal(0, np.sqrt(variance), sent.shape)
    return np.sign(signal.lfilter(filters[:, delay], 1, received)[:, delay:]) != sent[:, :bits]
