"""A search that keeps a list of surviving sequences, each with its own past and, if wanted, its own channel.

The reduced-state detector, the M-algorithm, per-survivor processing and the blind filter bank are settings of it.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from equalizers.survivor_lanes import TrackingSurvivors
from linksim.estimation.tracking import Tracking, update
from linksim.kernels import simd
from linksim.kernels.jit import inlined, kernel

MAX_SURVIVORS = 4096
_LABELS_IN_VECTOR = simd.VECTOR_BYTES // 2


class Search(NamedTuple):
    """What to keep."""

    capacity: int
    memory: int  # Survivors that agree in this many latest symbols merge.
    by_state: bool  # Keep the best for each such state; otherwise the best `capacity` of all.
    depth: int
    weighs_doubt: bool = False  # Add the Kalman filter's own uncertainty to the noise, as a blind start needs.

    def nanoseconds(self, tracking: Tracking, order: int) -> float:
        return self.capacity * (
            20 + 5 * order + 10 * tracking.covariance.size + 4 * self.capacity * (not self.by_state)
        )

    def bytes_per_stream(self, tracking: Tracking) -> int:
        own_channel = tracking.size + tracking.covariance.size if tracking.step or tracking.noise else 0
        return 2 * self.capacity * (2 * self.depth + 160 + 16 * own_channel)


class _Lists(NamedTuple):
    """The first axis is 2 x stream + (even or odd step), and the second the survivor."""

    counts: np.ndarray
    metrics: np.ndarray
    keys: np.ndarray
    labels: np.ndarray  # Newest first. One past the last label means silence.
    taps: np.ndarray
    covariances: np.ndarray
    scores: np.ndarray  # Scratch, like the next five. An extension's number is survivor x order + label.
    rests: np.ndarray
    best_choices: np.ndarray
    extensions: np.ndarray
    gain: np.ndarray
    regressors: np.ndarray
    points: np.ndarray
    openings: np.ndarray  # Whether each label may be the first.
    label_bits: int
    key_mask: int


class SurvivorDetector:
    """Streaming detection with a latency of `search.depth`, in double precision."""

    def __init__(
        self,
        search: Search,
        tracking: Tracking,
        taps: np.ndarray,
        points: np.ndarray,
        streams: int,
        dtype: np.dtype,
        covariances: np.ndarray | None = None,
        openings: np.ndarray | None = None,
        past: np.ndarray | None = None,
    ) -> None:
        """`taps` and `covariances` are the tracker's first state, and `past` the symbols that came before."""
        working, capacity = np.result_type(dtype, float), search.capacity
        label_bits, rows = len(points).bit_length() - 1, 2 * streams
        first_taps = np.repeat(np.resize(taps, (streams, 1, taps.shape[1])), 2, axis=0)
        covariances = tracking.first_state(streams, working)[1] if covariances is None else covariances
        self._search, self._tracking, self._position = search, tracking, 0
        self._lists = _Lists(
            counts=np.ones(rows, np.int64),
            metrics=np.zeros((rows, capacity)),
            keys=np.zeros((rows, capacity), np.int64),
            labels=np.full((rows, capacity, search.depth + 1 + _LABELS_IN_VECTOR), len(points), np.uint16),
            taps=np.repeat(first_taps, capacity if tracking.step or tracking.noise else 1, axis=1).astype(working),
            covariances=np.repeat(np.repeat(covariances[:, None], capacity, axis=1), 2, axis=0).astype(working),
            scores=np.zeros(capacity * len(points)),
            rests=np.zeros(capacity, working),
            best_choices=np.zeros(capacity, np.int64),
            extensions=np.zeros(capacity, np.int64),
            gain=np.zeros(tracking.size, working),
            regressors=np.zeros(len(tracking.drives), working),
            points=np.append(points, 0).astype(working),
            openings=np.ones(len(points), bool) if openings is None else openings,
            label_bits=label_bits,
            key_mask=(1 << min(label_bits * search.memory, 52)) - 1,
        )
        if past is not None:
            latest = past[::-1][: len(tracking.drives) - 1]
            self._lists.labels[..., : len(latest)] = np.argmin(np.abs(latest[:, None] - points), axis=1)

    def __call__(self, samples: np.ndarray, moving: np.ndarray | None = None) -> np.ndarray:
        """`moving` holds the taps of each sample, (streams, taps, time), if they are known and change."""
        output = np.empty(samples.shape, self._lists.points.dtype)
        taps = np.zeros((0, 0, 0), output.dtype) if moving is None else np.ascontiguousarray(moving, output.dtype)
        _detect(samples.astype(output.dtype), taps, self._search, self._tracking, self._lists, self._position, output)
        self._position += samples.shape[1]
        return output

    def finish(self) -> np.ndarray:
        """The last `depth` symbols of each stream's best survivor."""
        lists = self._lists
        rows = range(self._position & 1, len(lists.counts), 2)
        best = [np.argmin(lists.metrics[row, : lists.counts[row]]) for row in rows]
        return lists.points[lists.labels[rows, best, : self._search.depth][:, ::-1]]


def survivor_detector(
    search: Search,
    tracking: Tracking,
    taps: np.ndarray,
    points: np.ndarray,
    streams: int,
    dtype: np.dtype,
    covariances: np.ndarray | None = None,
    past: np.ndarray | None = None,
) -> Callable[..., np.ndarray]:
    """A `SurvivorDetector`, or where all streams do the same work, its quicker twin."""
    if not (search.by_state and search.memory and (tracking.step or tracking.noise)):
        return SurvivorDetector(search, tracking, taps, points, streams, dtype, covariances, past=past)
    covariances = tracking.first_state(streams, dtype)[1] if covariances is None else covariances
    first, before = (np.resize(taps, (streams, taps.shape[1])), covariances), np.zeros(0) if past is None else past
    return TrackingSurvivors(search.capacity, search.depth, tracking, first, points, before, dtype)


@inlined
def _put(lists: _Lists, new: int, slot: int, metric: float, key: int, extension: int) -> None:
    simd.put(lists.metrics, new * len(lists.extensions) + slot, metric)
    simd.put(lists.keys, new * len(lists.extensions) + slot, key)
    simd.put(lists.extensions, slot, extension)


@inlined
def _move(lists: _Lists, new: int, source: int, target: int) -> None:
    at = new * len(lists.extensions) + source
    _put(
        lists, new, target, simd.item(lists.metrics, at), simd.item(lists.keys, at), simd.item(lists.extensions, source)
    )


@inlined
def _make_room(lists: _Lists, new: int, count: int, metric: float, key: int) -> tuple[int, int]:
    """In the sorted list, the slot for a candidate (-1 if a better one has its state), and the new count."""
    slot = min(count, len(lists.extensions) - 1)
    for other in range(count):
        if lists.keys[new, other] == key:
            if lists.metrics[new, other] <= metric:
                return -1, count
            slot = other
            break
    count = max(count, slot + 1)
    while slot and lists.metrics[new, slot - 1] > metric:
        _move(lists, new, slot - 1, slot)
        slot -= 1
    return slot, count


@inlined
def _prediction_variance(lists: _Lists, old: int, parent: int, length: int) -> tuple[float, Any]:
    """Of x^T P conj(x), the part from the past symbols alone, and the factor on the new one."""
    covariance, past, cross = lists.covariances[old, parent], 0.0, simd.number_like(lists.points, 0, 0)
    for column in range(1, length):
        symbol = lists.points[lists.labels[old, parent, column - 1]].conjugate()
        cross += covariance[0, column] * symbol
        for row in range(1, length):
            past += (lists.points[lists.labels[old, parent, row - 1]] * covariance[row, column] * symbol).real
    return past, cross


@inlined
def _score(search: Search, noise: float, lists: _Lists, old: int, parent: int, sample: Any, is_first: bool) -> None:
    """The metric of every symbol after one survivor, what is left of the sample without it, and the best symbol."""
    own, rest, order = min(parent, lists.taps.shape[1] - 1), sample, len(lists.points) - 1
    first_tap = (old * lists.taps.shape[1] + own) * lists.taps.shape[2]
    first_label = (old * lists.labels.shape[1] + parent) * lists.labels.shape[2]
    for lag in range(1, len(lists.regressors)):
        rest -= simd.item(lists.taps, first_tap + lag) * simd.item(
            lists.points, simd.item(lists.labels, first_label + lag - 1)
        )
    past, cross = _prediction_variance(lists, old, parent, len(lists.regressors) if search.weighs_doubt else 0)
    tap, base, best, least = simd.item(lists.taps, first_tap), lists.metrics[old, parent], 0, np.inf
    for choice in range(order):
        point = simd.item(lists.points, choice)
        error = rest - tap * point
        cost = error.real * error.real + error.imag * error.imag
        if search.weighs_doubt:
            own_part = lists.covariances[old, parent, 0, 0].real * (point.real * point.real + point.imag * point.imag)
            variance = noise + max(past + 2 * (point * cross).real + own_part, 0.0)
            cost = np.inf if is_first and not lists.openings[choice] else cost / variance + math.log(variance)
        simd.put(lists.scores, parent * order + choice, base + cost)
        best, least = (choice, cost) if cost < least else (best, least)
    lists.rests[parent], lists.best_choices[parent] = rest, best


@inlined
def _extend(search: Search, lists: _Lists, old: int, new: int) -> int:
    """List the extensions to keep, and return their number."""
    count, order, first = 0, len(lists.points) - 1, new * search.capacity
    for slot in range(search.capacity):
        simd.put(lists.metrics, first + slot, np.inf)
    # Each survivor's best extension goes first. That fills a sorted list with good ones, which few others displace.
    for best_only in range(0 if search.by_state else 1, -1, -1):
        for parent in range(lists.counts[old]):
            best, shifted = lists.best_choices[parent], lists.keys[old, parent] << lists.label_bits
            for choice in range(best if best_only else 0, best + 1 if best_only else order):
                metric, key = simd.item(lists.scores, parent * order + choice), (shifted | choice) & lists.key_mask
                slot = key if search.by_state else search.capacity - 1
                if metric < simd.item(lists.metrics, first + slot) and (search.by_state or best_only or choice != best):
                    if not search.by_state:
                        slot, count = _make_room(lists, new, count, metric, key)
                    if slot >= 0:
                        _put(lists, new, slot, metric, key, parent * order + choice)
    return search.capacity if search.by_state else count


@inlined
def _track(tracking: Tracking, lists: _Lists, old: int, new: int, slot: int) -> None:
    """Give a new survivor its parent's channel, updated on its own symbols."""
    parent = lists.extensions[slot] >> lists.label_bits
    for lag in range(len(lists.regressors)):
        lists.regressors[lag] = lists.points[lists.labels[new, slot, lag]]
    error = lists.rests[parent] - lists.taps[old, parent, 0] * lists.regressors[0]
    before = lists.taps[old, parent], lists.covariances[old, parent]
    after = lists.taps[new, slot], lists.covariances[new, slot]
    update(tracking, before, after, lists.regressors, error, tracking.step, lists.gain)


@kernel
def _detect(
    samples: np.ndarray,
    moving: np.ndarray,
    search: Search,
    tracking: Tracking,
    lists: _Lists,
    start: int,
    output: np.ndarray,
) -> None:
    for stream in range(len(samples)):
        for time in range(samples.shape[1]):
            old = 2 * stream + ((start + time) & 1)
            new = old ^ 1
            for lag in range(moving.shape[1]):
                lists.taps[old, 0, lag] = moving[stream, lag, time]
            for parent in range(lists.counts[old]):
                _score(search, tracking.noise, lists, old, parent, samples[stream, time], start + time == 0)
            count, best = _extend(search, lists, old, new), 0
            for slot in range(count):
                best = slot if lists.metrics[new, slot] < lists.metrics[new, best] else best
            least, decided = (
                lists.metrics[new, best],
                lists.labels[old, lists.extensions[best] >> lists.label_bits, search.depth - 1],
            )
            output[stream, time] = lists.points[decided]
            kept = 0
            for slot in range(count):
                parent = lists.extensions[slot] >> lists.label_bits
                # In a list of the best, sequences that contradict the output would only crowd out useful ones.
                stale = not search.by_state and lists.labels[old, parent, search.depth - 1] != decided
                if lists.metrics[new, slot] < np.inf and not stale:
                    _move(lists, new, slot, kept)
                    lists.metrics[new, kept] -= least
                    lists.labels[new, kept, 0] = lists.extensions[kept] & (len(lists.points) - 2)
                    for age in range(0, search.depth, _LABELS_IN_VECTOR):
                        simd.store(lists.labels, (new, kept, age + 1), simd.load(lists.labels, (old, parent, age)))
                    if tracking.step or tracking.noise:
                        _track(tracking, lists, old, new, kept)
                    kept += 1
            lists.counts[new] = kept
