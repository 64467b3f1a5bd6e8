"""The search of survivors.py by state, with a tracker in each survivor, and one stream in each lane of a vector.

A survivor is a record of vectors: its metric, its path as packed labels, its latest symbols, its taps, and the lower
triangle of their covariance. Complex numbers are pairs of vectors. In place of the taps before the latest, a Kalman
filter here has their change since then: the two sets of taps are so alike that single precision cannot resolve them.
"""

from typing import Any, NamedTuple

import numpy as np

from linksim.estimation.tracking import LARGEST_VARIANCE, Tracking
from linksim.kernels import pairs, simd
from linksim.kernels.jit import inlined, kernel
from linksim.kernels.simd import aligned_zeros

_LARGEST_DOUBT = 100.0  # Variance of the taps over that of the noise, which one update may cancel.
_SMALLEST_DRIVE = 1e-25  # Well clear of underflow.


class _Survivors(NamedTuple):
    records: np.ndarray  # (groups, old and new in turn, states, pairs, 2, lanes). The first pair has the metric.
    paths: np.ndarray  # The same memory as unsigned integers, during a call. A copy would break that link.
    rests: np.ndarray  # Scratch, like the next three: what each survivor leaves of the sample, without the new symbol.
    chosen: np.ndarray  # The best parent's record.
    gain: np.ndarray
    ends: np.ndarray  # The sample, and the best survivor's oldest labels.
    points: np.ndarray
    label_bits: int
    words: int  # Of a path; they follow the metric.
    symbols: int  # The pairs at which these parts of a record begin.
    taps: int
    covariance: int
    # These counts are tuples' lengths, which the compiler knows, so that it unrolls loops.
    lags: tuple[int, ...]
    unknowns: tuple[int, ...]  # Of a tracker's state.
    correlated: tuple[int, ...]  # 1 if it has a covariance.


def _with_changes(tracking: Tracking, taps: np.ndarray, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the state (taps, earlier taps) to (taps, taps - earlier taps), if it has both."""
    if tracking.size == len(tracking.drives):
        return taps, covariances
    change = np.kron([[1, 0], [1, -1]], np.eye(len(tracking.drives)))
    return taps @ change.T, change @ covariances @ change.T


def _bears_single_precision(tracking: Tracking, covariances: np.ndarray) -> bool:
    """Whether single precision suffices: for LMS or a trained Kalman filter, but not for RLS's covariance."""
    if tracking.step:
        return True
    doubt = np.trace(covariances, axis1=1, axis2=2).real.max()
    return bool(tracking.drives.min() > _SMALLEST_DRIVE and doubt < _LARGEST_DOUBT * tracking.noise)


class TrackingSurvivors:
    """Streaming detection with a latency of `depth`."""

    def __init__(
        self,
        states: int,
        depth: int,
        tracking: Tracking,
        first: tuple[np.ndarray, np.ndarray],
        points: np.ndarray,
        past: np.ndarray,
        dtype: np.dtype,
    ) -> None:
        """`first` are each stream's taps and covariance, and `past` the symbols that came before."""
        taps, covariances = _with_changes(tracking, *first)
        real = np.dtype(np.finfo(dtype).dtype if _bears_single_precision(tracking, covariances) else float)
        lanes, length, label_bits = (
            simd.VECTOR_BYTES // real.itemsize,
            len(tracking.drives),
            len(points).bit_length() - 1,
        )
        self._tracking, self._depth, self._position, self._per_word = (
            tracking,
            depth,
            0,
            8 * real.itemsize // label_bits,
        )
        self._points, words = points.astype(dtype), depth // self._per_word + 1
        latest = points[np.argmin(np.abs(past[::-1][: length - 1, None] - points), axis=1)]
        rows, columns = np.tril_indices(covariances.shape[1])
        start = np.append(np.zeros(1 + words // 2), np.pad(latest, (0, length - len(latest))))
        record = np.hstack([np.tile(start, (len(taps), 1)), taps, covariances[:, rows, columns]])
        record = np.resize(record, (-(-len(taps) // lanes), lanes, record.shape[1])).transpose(0, 2, 1)
        records = aligned_zeros((len(record), 2, states, record.shape[1], 2, lanes), real)
        records[:] = np.stack([record.real, record.imag], axis=2)[:, None, None]
        records[:, :, 1:, 0, 0] = np.inf
        self._streams = len(taps)
        self._survivors = _Survivors(
            records=records,
            paths=np.zeros(0, f"u{real.itemsize}"),
            rests=aligned_zeros((states, 2, lanes), real),
            chosen=aligned_zeros(records.shape[3:], real),
            gain=aligned_zeros((tracking.size, 2, lanes), real),
            ends=aligned_zeros((2, 2, lanes), real),
            points=points.astype(complex),
            label_bits=label_bits,
            words=words,
            symbols=1 + words // 2,
            taps=len(start),
            covariance=len(start) + tracking.size,
            lags=(0,) * length,
            unknowns=(0,) * tracking.size,
            correlated=(0,) * bool(len(rows)),
        )

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        own, (word, place) = self._survivors, divmod(self._depth, self._per_word)
        own = own._replace(paths=own.records.view(own.paths.dtype))
        oldest = np.empty(samples.shape, own.records.dtype)
        _detect(np.ascontiguousarray(samples), self._tracking, own, self._position, word, self._per_word, oldest)
        output = self._symbols_in(oldest, place)
        output[:, : max(self._depth - self._position, 0)] = 0
        self._position += samples.shape[1]
        return output

    def _symbols_in(self, words: np.ndarray, places: Any) -> np.ndarray:
        own = self._survivors
        shifts = np.asarray(places * own.label_bits, own.paths.dtype)
        return self._points[(words.view(own.paths.dtype) >> shifts) & (len(self._points) - 1)]

    def finish(self) -> np.ndarray:
        """The last `depth` symbols of each stream's best survivor."""
        records = np.moveaxis(self._survivors.records[:, self._position & 1], -1, 1)
        records = records.reshape(-1, records.shape[2], 2 * records.shape[3])[: self._streams]
        best, ages = records[np.arange(self._streams), records[..., 0].argmin(axis=1)], np.arange(self._depth)[::-1]
        symbols = self._symbols_in(np.ascontiguousarray(best[:, 1 + ages // self._per_word]), ages % self._per_word)
        return symbols * (ages < self._position)


@inlined
def _entry(own: _Survivors, row: int, column: int) -> Any:
    if column <= row:
        return pairs.load(own.chosen, own.covariance + row * (row + 1) // 2 + column)
    return pairs.conjugate(pairs.load(own.chosen, own.covariance + column * (column + 1) // 2 + row))


@inlined
def _correct(own: _Survivors, tracking: Tracking, error: Any) -> None:
    """The chosen record's taps and covariance, by the error on its symbols. See `tracking.update`."""
    chosen, length, size = own.chosen, len(own.lags), len(own.unknowns)
    if not len(own.correlated):
        for lag in range(length):
            symbol, tap = pairs.conjugate(pairs.load(chosen, own.symbols + lag)), pairs.load(chosen, own.taps + lag)
            pairs.store(chosen, own.taps + lag, pairs.add_product(tap, pairs.scale(error, tracking.step), symbol))
        return
    variance = simd.filled(chosen, tracking.noise)
    for row in range(size):
        total = pairs.zero(chosen)
        for column in range(length):
            symbol = pairs.conjugate(pairs.load(chosen, own.symbols + column))
            total = pairs.add_product(total, _entry(own, row, column), symbol)
        pairs.store(own.gain, row, total)
        if row < length:
            variance = variance + pairs.real_product(total, pairs.conjugate(pairs.load(chosen, own.symbols + row)))
    scale, at = 1.0 / variance, own.covariance
    growth = simd.where(_entry(own, 0, 0)[0] < LARGEST_VARIANCE, simd.filled(chosen, 1 / tracking.forgetting), 1.0)
    for row in range(size):
        gain = pairs.scale(pairs.load(own.gain, row), scale)
        pairs.store(chosen, own.taps + row, pairs.add_product(pairs.load(chosen, own.taps + row), gain, error))
        for column in range(row + 1):
            entry = pairs.subtract_product(pairs.load(chosen, at), gain, pairs.conjugate(pairs.load(own.gain, column)))
            pairs.store(chosen, at, pairs.scale(entry, growth))
            at += 1
        simd.store_nth(chosen, 2 * at - 1, simd.filled(chosen, 0))


@inlined
def _change(tracking: Tracking, latest: Any, change: Any) -> Any:
    """The next change that the model expects, from the latest value and the change that led to it."""
    pull, memory = tracking.first + tracking.second - 1, -tracking.second
    return simd.fma(latest[0], pull, change[0] * memory), simd.fma(latest[1], pull, change[1] * memory)


@inlined
def _sum(left: Any, right: Any) -> Any:
    return left[0] + right[0], left[1] + right[1]


@inlined
def _predict(own: _Survivors, tracking: Tracking, new: int) -> None:
    """From the chosen record into the record that begins at the pair `new`."""
    records, length, at = own.records, len(own.lags), new + own.covariance
    for pair in range(own.symbols, own.taps if len(own.unknowns) > length else len(own.chosen)):
        pairs.store(records, new + pair, pairs.load(own.chosen, pair))
    for row in range(len(own.unknowns) - length):
        latest, later = pairs.load(own.chosen, own.taps + row), length + row
        change = _change(tracking, latest, pairs.load(own.chosen, own.taps + later))
        pairs.store(records, new + own.taps + row, _sum(latest, change))
        pairs.store(records, new + own.taps + later, change)
        for column in range(row + 1):
            # The covariances of the next change: with the latest taps, on both sides of the diagonal, and with itself.
            entry, other = _entry(own, row, column), length + column
            below = _change(tracking, entry, _entry(own, later, column))
            above = _change(tracking, pairs.conjugate(entry), _entry(own, other, row))
            changes = _change(tracking, below, _change(tracking, _entry(own, row, other), _entry(own, later, other)))
            if column == row:
                changes = changes[0] + tracking.drives[row], simd.filled(records, 0)
            crossed = _sum(below, changes)
            pairs.store(records, at + row * (row + 1) // 2 + column, _sum(entry, _sum(crossed, pairs.conjugate(above))))
            pairs.store(records, at + other * (other + 1) // 2 + row, _sum(above, pairs.conjugate(changes)))
            pairs.store(records, at + later * (later + 1) // 2 + column, crossed)
            pairs.store(records, at + later * (later + 1) // 2 + other, changes)


@inlined
def _mask(own: _Survivors, winner: Any, number: int) -> Any:
    """All ones where `number` has won. Only there is the distance less than a half, which sets the sign bit."""
    sign = simd.reinterpret(simd.with_sign(winner - number, 1.0) - 0.5, own.paths.dtype)
    return 0 - (sign >> (8 * own.paths.itemsize - 1))


@inlined
def _extend(own: _Survivors, old: int, state: int, point: Any) -> Any:
    """Put the best parent's record into `chosen`, with the new metric. Gives the error of its prediction."""
    records, size, order = own.records, len(own.chosen), len(own.points)
    parent, apart = state >> own.label_bits, len(own.rests) >> own.label_bits
    least = winner = simd.filled(records, 0)
    error = pairs.zero(records)
    for number in range(order):
        at = old + (parent + number * apart) * size
        rest = pairs.load(own.rests, parent + number * apart)
        miss = pairs.subtract_product(rest, pairs.load(records, at + own.taps), point)
        metric = simd.load_nth(records, 2 * at) + pairs.real_product(miss, miss)
        wins = metric < least
        if not number:
            least, error = metric, miss
            continue
        least, winner = simd.where(wins, metric, least), simd.where(wins, number, winner)
        error = simd.where(wins, miss[0], error[0]), simd.where(wins, miss[1], error[1])
    # Masks of bits, because AVX2 would unpack a comparison's result anew for every vector.
    for number in range(0, order, 2):
        first, second = 2 * (old + (parent + number * apart) * size), 2 * (old + (parent + (number + 1) * apart) * size)
        is_first, is_second = _mask(own, winner, number), _mask(own, winner, number + 1)
        for index in range(1, 2 * size):
            bits = simd.load_nth(own.paths, first + index) & is_first
            bits = bits | (simd.load_nth(own.paths, second + index) & is_second)
            if number:
                bits = bits | simd.reinterpret(simd.load_nth(own.chosen, index), own.paths.dtype)
            simd.store_nth(own.chosen, index, simd.reinterpret(bits, own.chosen.dtype))
    simd.store_nth(own.chosen, 0, least)
    return error


@inlined
def _shift(own: _Survivors, new: int, label: int, point: Any, per_word: int) -> None:
    """Put the new symbol in front of the chosen record's, and its label in front of the path."""
    for lag in range(len(own.lags) - 1, 0, -1):
        pairs.store(own.chosen, own.symbols + lag, pairs.load(own.chosen, own.symbols + lag - 1))
    pairs.store(own.chosen, own.symbols, point)
    carried = simd.filled(own.paths, label)
    for word in range(1, own.words + 1):
        labels = simd.reinterpret(simd.load_nth(own.chosen, word), own.paths.dtype)
        simd.store_nth(own.paths, 2 * new + word, (labels << own.label_bits) | carried)
        carried = (labels >> (per_word - 1) * own.label_bits) & (len(own.points) - 1)


@kernel
def _detect(
    samples: np.ndarray, tracking: Tracking, own: _Survivors, start: int, word: int, per_word: int, oldest: np.ndarray
) -> None:
    """`oldest` gets that word of the best survivor's path which holds the decision."""
    records, states, size, width = own.records, len(own.rests), len(own.chosen), simd.width(own.records)
    for group in range(len(records)):
        lanes = min(width, len(samples) - group * width)
        for time in range(samples.shape[1]):
            old, new = (
                (2 * group + ((start + time) & 1)) * states * size,
                (2 * group + (~(start + time) & 1)) * states * size,
            )
            for lane in range(lanes):
                pairs.put(own.ends, 0, lane, samples[group * width + lane, time])
            for state in range(states):
                rest, at = pairs.load(own.ends, 0), old + state * size
                for lag in range(1, len(own.lags)):
                    symbol = pairs.load(records, at + own.symbols + lag - 1)
                    rest = pairs.subtract_product(rest, pairs.load(records, at + own.taps + lag), symbol)
                pairs.store(own.rests, state, rest)
            least, path = simd.filled(records, np.inf), simd.filled(records, 0)
            for state in range(states):
                label, at = state & (len(own.points) - 1), new + state * size
                point = simd.filled(records, own.points[label].real), simd.filled(records, own.points[label].imag)
                error = _extend(own, old, state, point)
                _shift(own, at, label, point, per_word)
                _correct(own, tracking, error)
                _predict(own, tracking, at)
                metric = simd.load_nth(own.chosen, 0)
                simd.store_nth(records, 2 * at, metric)
                path = simd.where(metric < least, simd.load_nth(records, 2 * at + 1 + word), path)
                least = simd.minimum(metric, least)
            for state in range(states):
                at = 2 * (new + state * size)
                simd.store_nth(records, at, simd.load_nth(records, at) - least)
            simd.store_nth(own.ends, 2, path)
            for lane in range(lanes):
                oldest[group * width + lane, time] = own.ends[1, 0, lane]
