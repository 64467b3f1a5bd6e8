"""The Viterbi algorithm for a channel with memory, with one stream in each lane of a vector.

A state holds the last `memory` labels, the newest in the lowest bits. Branch number `state + oldest * states` enters
`state`; shifted right by one label it is the state that it leaves, and its lowest label is the newest symbol.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros
from linksim.kernels.tiles import lane_count, new_tile, parts, read_tile, write_tile


class Trellis(NamedTuple):
    """The first axis of each array is the group of streams, and the last is the lane."""

    taps: np.ndarray  # (groups, taps, real or imaginary, lanes)
    expected: np.ndarray  # What each state, and then each oldest label, adds to the sample.
    metrics: np.ndarray  # (groups, even or odd step, states, lanes)
    survivors: np.ndarray  # (groups, ring of steps, words, lanes): the oldest label of each state's best branch.
    labels: np.ndarray  # (groups, ring of steps, lanes): the decided labels.
    tile: np.ndarray  # Samples, transposed.
    points: np.ndarray
    label_bits: int
    field_log: int  # log2 of the bits that one survivor takes.
    word_log: int  # log2 of the survivors in one word.
    depth: int


def _field_log(order: int) -> int:
    return (order.bit_length() - 2).bit_length()


def bytes_per_stream(order: int, memory: int, depth: int) -> int:
    """The size of one stream's trellis in single precision."""
    states = order**memory
    return 2 * depth * ((states << _field_log(order)) // 8 + 8) + 16 * (states + order)


class Viterbi:
    """Detection with a latency of 2 `depth`: every `depth` steps, trace back 2 `depth` from the best state."""

    def __init__(self, taps: np.ndarray, points: np.ndarray, depth: int, streams: int, dtype: np.dtype) -> None:
        real = np.finfo(dtype).dtype
        word = np.dtype(f"u{real.itemsize}")
        lanes = lane_count(dtype)
        groups, length, order = -(-streams // lanes), taps.shape[1], len(points)
        states = order ** (length - 1)
        by_lane = np.resize(taps, (groups, lanes, length)).transpose(0, 2, 1)
        word_log = (8 * word.itemsize).bit_length() - 1 - _field_log(order)
        self._position, self._streams = 0, streams
        self._trellis = Trellis(
            taps=np.ascontiguousarray(np.stack([by_lane.real, by_lane.imag], axis=2), real),
            expected=aligned_zeros((groups, states + order, 2, lanes), real),
            metrics=aligned_zeros((groups, 2, states, lanes), real),
            survivors=aligned_zeros((groups, 2 * depth, max(states >> word_log, 1), lanes), word),
            labels=aligned_zeros((groups, 2 * depth, lanes), word),
            tile=new_tile(depth, dtype),
            points=points.astype(dtype),
            label_bits=order.bit_length() - 1,
            field_log=_field_log(order),
            word_log=word_log,
            depth=depth,
        )

    def __call__(self, samples: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        """`moving` holds the taps of each sample, (streams, taps, time), if they change."""
        output, (groups, length, _, lanes) = np.empty_like(samples), self._trellis.taps.shape
        by_step = np.zeros((groups, 0 if moving is None else samples.shape[1], length, 2, lanes), samples.real.dtype)
        for group in range(groups if moving is not None else 0):
            taps = moving[group * lanes : (group + 1) * lanes].T  # type: ignore[index]
            by_step[group, :, :, 0, : taps.shape[2]], by_step[group, :, :, 1, : taps.shape[2]] = taps.real, taps.imag
        _detect(samples, by_step, self._trellis, self._position, output)
        self._position += samples.shape[1]
        return output

    def finish(self) -> np.ndarray:
        """The last 2 `depth` symbols, traced back from the best state now."""
        trellis = self._trellis
        _trace_all(trellis, self._position)
        labels = np.roll(trellis.labels, -self._position, axis=1).transpose(0, 2, 1)
        return trellis.points[labels.reshape(-1, 2 * trellis.depth)[: self._streams]]


@inlined
def _expect(trellis: Trellis, group: int, position: int) -> None:
    """Tabulate the noise-free samples. In the first steps the later taps still see silence."""
    states, memory, order = trellis.metrics.shape[2], trellis.taps.shape[1] - 1, len(trellis.points)
    for entry in range(states + order):
        real = imaginary = simd.filled(trellis.taps, 0)
        first, end = (0, memory) if entry < states else (memory, memory + 1)
        labels = entry if entry < states else entry - states
        for lag in range(first, min(end, position + 1)):
            point = trellis.points[labels & (order - 1)]
            labels >>= trellis.label_bits
            tap_real, tap_imaginary = (
                simd.load(trellis.taps, (group, lag, 0, 0)),
                simd.load(trellis.taps, (group, lag, 1, 0)),
            )
            real = real + tap_real * point.real - tap_imaginary * point.imag
            imaginary = imaginary + tap_real * point.imag + tap_imaginary * point.real
        simd.store(trellis.expected, (group, entry, 0, 0), real)
        simd.store(trellis.expected, (group, entry, 1, 0), imaginary)


@inlined
def _entry(trellis: Trellis, number: int) -> Any:
    return simd.load_nth(trellis.expected, 2 * number), simd.load_nth(trellis.expected, 2 * number + 1)


@inlined
def _minus(sample: Any, entry: Any) -> Any:
    return sample[0] - entry[0], sample[1] - entry[1]


@inlined
def _extended(trellis: Trellis, metric: Any, error: Any) -> Any:
    metric = simd.fma(error[0], error[0], metric)
    return simd.fma(error[1], error[1], metric) if simd.is_complex(trellis.points) else metric


@inlined
def _add_compare_select(trellis: Trellis, group: int, sample: Any, slot: int, parity: int) -> None:
    states, order, words = trellis.metrics.shape[2], len(trellis.points), trellis.survivors.shape[2]
    old, new, table = (2 * group + parity) * states, (2 * group + 1 - parity) * states, group * (states + order)
    per_word, stride = min(states, 1 << trellis.word_log), states >> trellis.label_bits
    field = simd.filled(trellis.labels, 1 << trellis.field_log)
    for word in range(words):
        packed = simd.filled(trellis.labels, 0)
        for state in range((word + 1) * per_word - 1, word * per_word - 1, -1):  # The first ends in the lowest bits.
            rest, leaving = _minus(sample, _entry(trellis, table + state)), old + (state >> trellis.label_bits)
            error = _minus(rest, _entry(trellis, table + states))
            best = _extended(trellis, simd.load_nth(trellis.metrics, leaving), error)
            packed = candidate = packed << field
            for oldest in range(1, order):
                error = _minus(rest, _entry(trellis, table + states + oldest))
                metric = _extended(trellis, simd.load_nth(trellis.metrics, leaving + oldest * stride), error)
                candidate = candidate + 1
                packed, best = simd.where(metric < best, candidate, packed), simd.minimum(metric, best)
            simd.store_nth(trellis.metrics, new + state, best)
        simd.store(trellis.survivors, (group, slot, word, 0), packed)


@inlined
def _butterflies(trellis: Trellis, group: int, sample: Any, slot: int, parity: int) -> None:
    """`_add_compare_select` for two labels, where each pair of states shares its two predecessors."""
    states, words = trellis.metrics.shape[2], trellis.survivors.shape[2]
    old, new, table = (2 * group + parity) * states, (2 * group + 1 - parity) * states, group * (states + 2)
    after_zero, after_one = (
        _minus(sample, _entry(trellis, table + states)),
        _minus(sample, _entry(trellis, table + states + 1)),
    )
    pairs = min(states, 1 << trellis.word_log) >> 1
    for word in range(words):
        packed = simd.filled(trellis.labels, 0)
        for pair in range((word + 1) * pairs - 1, word * pairs - 1, -1):
            from_zero = simd.load_nth(trellis.metrics, old + pair)
            from_one = simd.load_nth(trellis.metrics, old + pair + (states >> 1))
            for below in range(2):
                state = 2 * pair + 1 - below
                entry = _entry(trellis, table + state)
                zero = _extended(trellis, from_zero, _minus(after_zero, entry))
                one = _extended(trellis, from_one, _minus(after_one, entry))
                packed = simd.where(one < zero, packed + packed + 1, packed + packed)
                simd.store_nth(trellis.metrics, new + state, simd.minimum(one, zero))
        simd.store(trellis.survivors, (group, slot, word, 0), packed)


@inlined
def _trace_back(trellis: Trellis, group: int, position: int) -> None:
    """Decide the labels of the steps before `position`, and take the best metric out of all so that none grows."""
    states, ring, parity = trellis.metrics.shape[2], 2 * trellis.depth, position & 1
    least, state = simd.load(trellis.metrics, (group, parity, 0, 0)), simd.filled(trellis.labels, 0)
    for other in range(1, states):
        metric = simd.load(trellis.metrics, (group, parity, other, 0))
        state = simd.where(metric < least, other, state)
        least = simd.minimum(metric, least)
    for other in range(states):
        simd.store(
            trellis.metrics, (group, parity, other, 0), simd.load(trellis.metrics, (group, parity, other, 0)) - least
        )
    label_mask, state_bits = len(trellis.points) - 1, trellis.label_bits * (trellis.taps.shape[1] - 1)
    slot = position % ring
    for _ in range(min(ring, position)):
        slot = (slot or ring) - 1
        packed = simd.load(trellis.survivors, (group, slot, 0, 0))
        for word in range(1, trellis.survivors.shape[2]):
            other_word = simd.load(trellis.survivors, (group, slot, word, 0))
            packed = simd.where((state >> trellis.word_log) != word, packed, other_word)
        oldest = (packed >> ((state & ((1 << trellis.word_log) - 1)) << trellis.field_log)) & label_mask
        branch = state | (oldest << state_bits)
        simd.store(trellis.labels, (group, slot, 0), branch & label_mask)
        state = branch >> trellis.label_bits


@inlined
def _exchange(
    trellis: Trellis, group: int, slot: int, samples: np.ndarray, start: int, count: int, output: np.ndarray
) -> None:
    """Put out the symbols of 2 depth steps ago, which the slots still hold, and bring new samples into the tile."""
    first_row, tile = group * simd.width(trellis.tile), trellis.tile
    for step in range(count):
        labels = simd.load(trellis.labels, (group, slot + step, 0))
        real, imaginary = simd.filled(tile, trellis.points[0].real), simd.filled(tile, trellis.points[0].imag)
        for label in range(1, len(trellis.points)):
            point = trellis.points[label]
            real, imaginary = (
                simd.where(labels != label, real, point.real),
                simd.where(labels != label, imaginary, point.imag),
            )
        simd.store_nth(tile, step * parts(samples), real)
        if simd.is_complex(samples):
            simd.store_nth(tile, 2 * step + 1, imaginary)
    write_tile(tile, 0, output, first_row, start, count)
    read_tile(samples, first_row, start, count, tile, 0)


@kernel
def _trace_all(trellis: Trellis, position: int) -> None:
    for group in range(len(trellis.taps)):
        _trace_back(trellis, group, position)


@kernel
def _detect(samples: np.ndarray, moving: np.ndarray, trellis: Trellis, start: int, output: np.ndarray) -> None:
    depth, order = trellis.depth, len(trellis.points)
    for group in range(len(trellis.taps)):
        done: Any = np.int64(0)  # A literal 0 would have each helper compiled twice.
        while done < samples.shape[1]:
            position = start + done
            slot = position % (2 * depth)
            count = min(depth - position % depth, samples.shape[1] - done)
            _exchange(trellis, group, slot, samples, done, count, output)
            for step in range(count):
                vectors = 2 * trellis.taps.shape[1] if moving.shape[1] else 0
                for index in range(vectors):
                    taps = simd.load_nth(moving, (group * moving.shape[1] + done + step) * vectors + index)
                    simd.store_nth(trellis.taps, group * vectors + index, taps)
                if vectors or position + step < trellis.taps.shape[1]:
                    _expect(trellis, group, position + step)
                sample = simd.load_nth(trellis.tile, parts(samples) * step), simd.load_nth(trellis.tile, 2 * step + 1)
                if order == 2 and trellis.taps.shape[1] > 1:
                    _butterflies(trellis, group, sample, slot + step, (position + step) & 1)
                else:
                    _add_compare_select(trellis, group, sample, slot + step, (position + step) & 1)
            done += count
            if (position + count) % depth == 0:
                _trace_back(trellis, group, position + count)
