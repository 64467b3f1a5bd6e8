"""Feed-forward carrier recovery, for the phase noise of lasers."""

from typing import Annotated, NamedTuple

import numpy as np

from linksim.core.errors import LinksimError
from linksim.core.geometry import symmetry
from linksim.core.parameters import about
from linksim.core.slicer import Slicer, make_slicer, nearest_point
from linksim.core.streaming import feed_silence
from linksim.core.wire import Wire, delayed, repaired
from linksim.kernels import pairs, simd
from linksim.kernels.jit import kernel
from linksim.synchronization.base import SymbolSynchronizer
from linksim.synchronization.head import Head

_LANES = simd.VECTOR_BYTES // 4
_MOST_PHASES = 1024
_FARTHEST = 1.0  # A squared distance. An impulse counts no more than this.


class BlindPhaseSearch(SymbolSynchronizer, name="blind_phase_search"):
    r"""Blind phase search, which follows fast phase noise with no feedback loop.

    $$
    \phi[n] = \arg\min_{\phi_b} \sum_{|k| \le (W - 1) / 2} \min_s \left| x[n + k] e^{-j \phi_b} - s \right|^2, \qquad
    y[n] = x[n] e^{-j \phi[n]}
    $$

    Here $s$ are the constellation's points, and $W$ is the `window`. The test phases $\phi_b$ are spread evenly over
    the smallest rotation that maps the constellation onto itself, which is 90 degrees for QAM. The output may be turned
    by any multiple of that. Each estimate is unwrapped against the mean of those before it, so a few wrong ones cause
    no cycle slip.

    The best window is about $\sqrt{2 / (\mathrm{SNR}\, \Delta\nu\, T)}$ symbols, for the linewidth $\Delta\nu$ and the
    symbol period $T$. The default suits 16-QAM at 15 dB and $\Delta\nu\, T = 10^{-5}$.

    It takes samples (..., symbols) at any level, which it measures on the first `acquisition` symbols. It gives them
    back at that level, with the phase corrected, half a window late.

    >>> symbols = ls.QAM(16)(ls.RandomBits(seed=1)(20_000))
    >>> received = ls.PhaseNoise(linewidth=1e-5, seed=1)(symbols)
    >>> output = ls.BlindPhaseSearch().run(received, constellation=ls.QAM(16))
    >>> bool(np.abs(output - symbols).max() < 0.15)
    True
    """

    window: Annotated[int, about("The symbols that each estimate is taken from; an odd number.", ge=3, le=4095)] = 81
    test_phases: Annotated[int, about("The number of phases that are tried.", ge=4, le=_MOST_PHASES)] = 64
    acquisition: Annotated[int, about("Symbols buffered to measure the level.", ge=32, le=1 << 16)] = 2048

    ports = ("constellation", "samples_per_symbol", "signal_delay")

    def check(self) -> None:
        if self.window % 2 == 0:
            raise LinksimError(f"window must be odd, so that it has a middle; use {self.window + 1}")

    @property
    def delay(self) -> int:
        return self.window // 2

    def backlog(self, length: int) -> int:
        return max(self.told.signal_delay + self.acquisition - length, 0)

    def describe(self, wire: Wire) -> Wire:
        if self.told.samples_per_symbol != 1:
            raise LinksimError(f"{self.label} takes one sample for each symbol; put butterfly or downsample before it")
        main = wire.response.main_tap
        output = delayed(wire.filtered([abs(main) / main]) if main else wire, self.delay)
        return repaired(output, "phase", "rotation").but(
            locked=wire.synchronization.locked | {"phase"},
            free_phase=False,
            ambiguity=wire.synchronization.ambiguity or 1,
            textbook=False,
        )

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._head, self._levels = Head(self.backlog(0)), np.zeros((streams, 0))
        self._sector = 2 * np.pi / symmetry(self._points)
        self._state, self._count = _new_state(streams, self.window, self.test_phases, self._sector), 0
        self._late = np.zeros((streams, self.delay), dtype)

    def state_bytes(self) -> int:
        return 4 * self.window * self.test_phases

    def process(self, signal: np.ndarray) -> np.ndarray:
        signal = self._head(signal)
        if not signal.size:
            return signal
        if not self._levels.size:
            start = min(self.told.signal_delay, signal.shape[1] // 2)
            powers = np.mean(np.abs(signal[:, start : start + self.acquisition]) ** 2, axis=1, keepdims=True)
            self._levels = np.sqrt(np.where(powers > 0, powers, 1) / np.mean(np.abs(self._points) ** 2))
        scaled, steps = (signal / self._levels).astype(np.complex64, order="C"), np.empty(signal.shape, np.int64)
        slicer = make_slicer(self._points, scaled.dtype)
        settled = self.told.signal_delay + self.delay
        _search(scaled, slicer, self._state, self._count, settled, steps)
        self._count += signal.shape[1]
        joined = np.concatenate([self._late, signal], axis=1)
        self._late = joined[:, signal.shape[1] :].copy()
        circle = np.exp(-1j * np.arange(0, 2 * np.pi - 1e-9, self._sector / self.test_phases))
        output = joined[:, : signal.shape[1]] * circle.astype(np.result_type(signal, 1j)).take(steps % len(circle))
        return output if np.iscomplexobj(signal) else output.real

    def flush(self) -> np.ndarray:
        self._head.release()
        return np.concatenate([feed_silence(self, 0), feed_silence(self, self.delay)], axis=-1)


class _State(NamedTuple):
    distances: np.ndarray  # (streams, window + 1, phases): a ring of the window's distances, and then their sums.
    means: np.ndarray  # (streams,): the recent estimates' mean, in test phases.
    turns: np.ndarray  # (groups, 2, lanes): the parts of exp(-j phase).
    numbers: np.ndarray  # (groups + 1, lanes): the number of each lane's phase, and a row to work in.
    phases: int


def _new_state(streams: int, window: int, phases: int, sector: float) -> _State:
    count = simd.padded_length(phases, np.float32)
    numbers = np.minimum(np.arange(count + _LANES, dtype=np.uint32), phases - 1).reshape(-1, _LANES)
    turns = np.exp(-1j * sector / phases * numbers[:-1])
    parts = np.stack([turns.real, turns.imag], axis=1).astype(np.float32)
    return _State(np.zeros((streams, window + 1, count), np.float32), np.zeros(streams), parts, numbers, phases)


@kernel
def _search(samples: np.ndarray, slicer: Slicer, state: _State, count: int, settled: int, steps: np.ndarray) -> None:
    """`steps` gets the unwrapped number of the best test phase. `count` samples came before. A lane tries one phase."""
    distances, means, turns, numbers, phases = state
    window, groups = distances.shape[1] - 1, len(turns)
    # Whole numbers whose sum stays below 2^24 add exactly, so the running sums never drift.
    scale = np.float32(2**23 / (_FARTHEST * window))
    for stream in range(len(samples)):
        slot = count % window
        for time in range(samples.shape[1]):
            sample = simd.filled(turns, samples[stream, time].real), simd.filled(turns, samples[stream, time].imag)
            least = simd.filled(numbers, 2**31)
            for group in range(groups):
                real, imaginary = pairs.add_product(pairs.zero(turns), sample, pairs.load(turns, group))
                point = nearest_point(slicer, real, imaginary)
                error = real - point[0], imaginary - point[1]
                distance = simd.minimum(pairs.real_product(error, error), simd.filled(turns, _FARTHEST))
                distance = simd.floor(distance * scale)
                oldest, total = (stream, slot, group * _LANES), (stream, window, group * _LANES)
                sums = simd.load(distances, total) - simd.load(distances, oldest) + distance
                simd.store(distances, oldest, distance)
                simd.store(distances, total, sums)
                # Positive floats are in the order of their bits, and the lowest bits can carry the phase's number.
                keys = simd.reinterpret(sums, np.uint32) & simd.filled(numbers, 2**31 - _MOST_PHASES)
                least = simd.minimum(least, keys | simd.load_nth(numbers, group))
            simd.store_nth(numbers, groups, least)
            key = numbers[groups, 0]
            for lane in range(1, _LANES):
                key = min(key, numbers[groups, lane])
            best = np.int64(key) % _MOST_PHASES
            best += phases * np.int64(np.floor((means[stream] - best) * (1 / phases) + 0.5))
            means[stream] += (best - means[stream]) * (1.0 if count + time <= settled else 1 / window)
            steps[stream, time], slot = best, slot + 1 if slot + 1 < window else 0
