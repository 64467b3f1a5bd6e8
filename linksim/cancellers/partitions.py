"""An FIR filter in partitions of one block each, with a Kalman gain for every partition and frequency.

`far` holds the spectra of the far end's frames of two blocks, oldest first. Row `now` ends with the present block.
With several loudspeakers, their rows take turns, and so do their partitions, in the opposite order.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.cancellers.bins import blurred, follow, load_bins, new_powers, store_bins
from linksim.cancellers.fourier import LANES, Plan, new_spectra, transform, transform_back
from linksim.kernels import simd
from linksim.kernels.jit import inlined, subroutine

_SHIFT_REACH = 8
_DECAY_DB_PER_S = 90  # Of the prior over the response: a room with a reverberation time of 0.67 s.
_LEARNING = 0.25  # The share of the Kalman filter's drop in variance that the windows leave.
_MOST_DOUBT = 10  # Variances shrink when they predict this many times the error that is seen.


class Partitions(NamedTuple):
    weights: np.ndarray  # The spectrum of each partition, with a block of zeros behind it.
    variances: np.ndarray  # (partitions, bins): E|weights - true weights|^2.
    misalignment: np.ndarray  # The error power that those variances predict.
    error_power: np.ndarray
    prior: np.ndarray  # Each partition's share of a typical response's energy.
    lateness: np.ndarray  # One number: a delay in samples that the weights do not hold yet.
    speakers: int


def new_partitions(block: int, count: int, block_s: float, speakers: int) -> Partitions:
    """With `count` partitions for each loudspeaker."""
    weights = new_spectra(speakers * count, block)
    variances = simd.aligned_zeros((speakers * count, block + LANES), np.float32)
    decay = 10 ** (-_DECAY_DB_PER_S / 10 * block_s * np.arange(count))
    prior = np.repeat(decay / decay.sum(), speakers)
    return Partitions(weights, variances, new_powers(block), new_powers(block), prior, np.zeros(1), speakers)


def new_scratch(block: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for `constrain`."""
    shapes = (count, 2 * block), (count * block + 2 * LANES,)
    return simd.aligned_zeros(shapes[0], np.float32), simd.aligned_zeros(shapes[1], np.float32)


def read_response(filter: Partitions, plan: Plan) -> np.ndarray:
    """Shape (speakers, taps)."""
    block = len(plan.order)
    taps = np.empty((len(filter.weights), 2 * block), np.float32)
    transform_back(plan, filter.weights, taps)
    return taps[:, :block].reshape(-1, filter.speakers, block).swapaxes(0, 1)[::-1].reshape(filter.speakers, -1)


def write_response(filter: Partitions, plan: Plan, response: np.ndarray, earlier: int = 0) -> None:
    """Set the taps to `response`, moved `earlier` by whole samples."""
    padded = np.pad(response, ((0, 0), (abs(earlier), abs(earlier))))
    moved = padded[::-1, abs(earlier) + earlier :][:, : response.shape[1]]
    taps = moved.reshape(filter.speakers, -1, len(plan.order)).swapaxes(0, 1).reshape(len(filter.weights), -1)
    transform(plan, np.hstack([taps, 0 * taps]), filter.weights)


@subroutine
def predict(
    filter: Partitions, far: np.ndarray, now: int, frequencies: np.ndarray, spectra: np.ndarray, row: int
) -> None:
    """Put the spectrum of the echo estimate in a row of `spectra`, and work out `misalignment`."""
    for at in range(0, far.shape[2], LANES):
        real = imaginary = power = simd.filled(far, 0)
        for partition in range(len(filter.weights)):
            (a, b), (c, d) = load_bins(far, now - partition, at), load_bins(filter.weights, partition, at)
            real, imaginary = real + (a * c - b * d), imaginary + simd.fma(a, d, b * c)
            power = simd.fma(simd.fma(a, a, b * b), simd.load(filter.variances, (partition, at)), power)
        half = simd.load(frequencies, (at,)) * (filter.lateness[0] / 2)
        tangent = half + half * half * half * (1 / 3)  # Turns by the lateness, and keeps the size exactly.
        scale = 1 / (1 + tangent * tangent)
        cosine, sine = 2 * scale - 1, 2 * scale * tangent
        store_bins(spectra, row, at, real * cosine + imaginary * sine, imaginary * cosine - real * sine)
        follow(filter.misalignment, at, power * 0.5, 1.0)


@inlined
def powers_at(filter: Partitions, at: int) -> Any:
    """The error power that the filter predicts, and the one that it sees."""
    return blurred(filter.misalignment, at), blurred(filter.error_power, at)


@subroutine
def update(
    filter: Partitions, far: np.ndarray, now: int, errors: np.ndarray, row: int, wander: float, renewal: np.ndarray
) -> None:
    """W += P conj(X) E / (sum P |X|^2 / 2 + |E|^2), with the error's spectrum E in a row of `errors`.

    The true weights are taken to lose `wander` of their correlation in a block, and to gain `renewal` in variance.
    """
    for at in range(0, far.shape[2], LANES):
        predicted, seen = powers_at(filter, at)
        scale, added = 1 / (predicted + seen), simd.load(renewal, (at,))
        kept = 0.7 + 0.3 * simd.minimum(_MOST_DOUBT * seen, predicted) / predicted - wander
        real, imaginary = load_bins(errors, row, at)
        for partition in range(len(filter.weights)):
            (a, b), (c, d) = load_bins(far, now - partition, at), load_bins(filter.weights, partition, at)
            variance = simd.load(filter.variances, (partition, at))
            gain = variance * scale
            c, d = simd.fma(gain, a * real + b * imaginary, c), simd.fma(gain, a * imaginary - b * real, d)
            store_bins(filter.weights, partition, at, c, d)
            variance = (variance - gain * (a * a + b * b) * _LEARNING * variance) * kept
            variance = simd.fma(c * c + d * d, wander, simd.fma(added, filter.prior[partition], variance))
            simd.store(filter.variances, (partition, at), variance)


@subroutine
def constrain(filter: Partitions, plan: Plan, scratch: tuple[np.ndarray, np.ndarray]) -> None:
    """Cut each partition to one block of taps, and put the lateness into them."""
    taps, block = scratch[0], len(plan.order)
    transform_back(plan, filter.weights, taps)
    for partition in range(len(taps)):
        for at in range(0, block, LANES):
            simd.store(taps, (partition, block + at), simd.filled(taps, 0))
    if abs(filter.lateness[0]) > 0.02:  # Until then, `predict` makes up for it well enough.
        for speaker in range(filter.speakers):
            _delay(taps, speaker, filter.speakers, filter.lateness[0], scratch[1], plan.tile[0])
        filter.lateness[0] = 0
    transform(plan, taps, filter.weights)


@inlined
def _delay(taps: np.ndarray, first: int, step: int, delay: float, response: np.ndarray, sinc: np.ndarray) -> None:
    """Delay the response that lies in the rows `first`, `first` + `step` and so on."""
    block, count = taps.shape[1] // 2, len(taps) // step
    for partition in range(count):
        for at in range(0, block, LANES):
            simd.store(response, (LANES + partition * block + at,), simd.load(taps, (first + step * partition, at)))
    for index in range(2 * _SHIFT_REACH):
        offset = index - _SHIFT_REACH + delay % 1
        sinc[index] = np.sinc(offset) * (1 - (offset / _SHIFT_REACH) ** 2) ** 2
    start = LANES - _SHIFT_REACH - int(np.floor(delay))
    for partition in range(count):
        for at in range(0, block, LANES):
            value = simd.filled(taps, 0)
            for index in range(2 * _SHIFT_REACH):
                value = simd.fma(simd.load(response, (start + partition * block + at + index,)), sinc[index], value)
            simd.store(taps, (first + step * partition, at), value)


@subroutine
def copy_weights(source: Partitions, target: Partitions) -> None:
    for vector in range(source.weights.size // LANES):
        simd.store_nth(target.weights, vector, simd.load_nth(source.weights, vector))
    target.lateness[0] = source.lateness[0]


@subroutine
def clear(filter: Partitions) -> None:
    for vector in range(filter.weights.size // LANES):
        simd.store_nth(filter.weights, vector, simd.filled(filter.weights, 0))
    for vector in range(filter.variances.size // LANES):
        simd.store_nth(filter.variances, vector, simd.filled(filter.weights, 0))
