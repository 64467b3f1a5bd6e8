"""Deciding a capture's symbols without knowing any of them."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from linksim.capture.levels import least_distance, nearest_labels, symmetry_of
from linksim.capture.response import enough_of
from linksim.capture.smoothing import Curve, constant_curve, smooth_curve
from linksim.capture.waveform import Waveform

_HOP = 8  # Symbols between measurements of the clock's tone.
_CLOCK_RANGE = 0.006  # Cycles per symbol on each side of the nominal rate.
_ROUNDS = 12
_REACHES = (3, 6)  # Symbols on each side of a blind equalizer's middle.
# The rms error over the distance to a threshold. About 1% of the decisions are then wrong; guessing gives 0.58.
_OPEN = 0.38


@dataclass(frozen=True)
class Decisions:
    labels: np.ndarray
    spread: float  # The rms error, over the distance from a point to its threshold.
    has_clock: bool
    points: int

    @property
    def are_reliable(self) -> bool:
        """At a multiple of the true rate the eye is open too, but the symbols change only now and then."""
        changes = np.flatnonzero(np.diff(self.labels))
        is_slower = any(np.bincount(changes % step, minlength=1).max() >= 0.95 * len(changes) for step in (2, 3, 5, 7))
        fills_constellation = len(np.unique(self.labels)) > self.points / 2
        return self.has_clock and fills_constellation and self.spread < _OPEN and not is_slower


def decide(waveform: Waveform, points: np.ndarray) -> Decisions:
    """Recovers the clock, opens the eye with a blind linear equalizer, and recovers the carrier."""
    step = waveform.samples_per_symbol
    clock = _clock(waveform) if step == 2 else constant_curve(0)
    times = np.arange(-8, int(waveform.duration * (1 + _CLOCK_RANGE)) + 8, dtype=float)
    times += clock.at(times) if clock else 0
    samples = waveform.around(times[(times > -0.3) & (times < waveform.duration - 0.2)]).ravel()
    reach = int(np.clip(len(samples) // 200, 4, 16 * step))
    padded = np.pad(samples, reach)
    rows = enough_of(np.arange(len(samples) // step))
    windows = np.column_stack([sliding_window_view(padded, 2 * reach + 1)[rows * step], np.ones(len(rows))])
    products = windows.conj().T @ windows
    products += 1e-5 * len(rows) * np.eye(len(products))

    def output(taps: np.ndarray) -> np.ndarray:
        return np.convolve(padded, taps[-2::-1], "valid")[::step] + taps[-1]

    starts, outcomes = [np.eye(len(products), dtype=samples.dtype)[reach]], []
    # A short equalizer converges more surely, and cannot see the structure of a PRBS. Decisions then lengthen it.
    for own in sorted({min(reach, symbols * step) for symbols in _REACHES}):
        used, taps = np.r_[reach - own : reach + own + 1, -1], np.zeros_like(starts[0])
        taps[used] = _opened(windows[:, used], products[np.ix_(used, used)], starts[-1][used])
        starts.append(taps)
    for taps in starts:
        values = output(taps)
        turns = _carrier(values, points) if waveform.is_complex else np.ones(len(values))
        taps = taps / (np.sqrt(np.mean(np.abs(values) ** 2)) + 1e-30)
        for _ in range(_ROUNDS // 2):
            values = windows @ taps / turns[rows]
            decided = points[nearest_labels(values, points)]
            taps = _fitted(windows, products, decided * turns[rows])
            # Least squares shrinks its output, which would pull the outer points inwards.
            taps *= np.vdot(decided, decided).real / (np.vdot(decided * turns[rows], windows @ taps).real + 1e-30)
        values = output(taps) / turns
        labels = nearest_labels(values, points)
        errors = values - points[labels]
        variance = np.mean(errors.real**2) if np.isrealobj(points) else np.mean(np.abs(errors) ** 2) / 2
        spread = 2 * np.sqrt(variance) / least_distance(points)
        outcomes.append(Decisions(labels, spread, clock is not None, len(points)))
    return min(outcomes, key=lambda outcome: outcome.spread)


def _fitted(windows: np.ndarray, products: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    return np.linalg.solve(products, (wanted.conj() @ windows).conj())


def _opened(windows: np.ndarray, products: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Shalvi and Weinstein's super-exponential iteration, which makes the output as little Gaussian as it can."""
    for _ in range(_ROUNDS):
        values = windows @ taps
        values = (values - values.mean()) / (np.std(values) + 1e-30)
        taps = _fitted(windows, products, (2 - np.abs(values) ** 2) * values + np.mean(values**2) * values.conj())
    return taps


def _clock(waveform: Waveform) -> Curve | None:
    """Godard's method: the two edges of the band, half a symbol rate from its middle, beat at the symbol rate."""
    samples = waveform.at(np.arange(int(2 * waveform.duration)) / 2)
    windows = sliding_window_view(samples, 4 * _HOP)[:: 2 * _HOP]
    edge = np.hanning(4 * _HOP) * (-1j) ** np.arange(4 * _HOP)
    beats = (windows @ edge) * (windows @ edge.conj()).conj()
    times = _HOP * (np.arange(len(beats)) + 1.0)
    if (tone := _tone(beats, _CLOCK_RANGE * _HOP)) is None:
        return None
    places, phases = _phases(beats, times, *tone)
    delays = -phases / (2 * np.pi)
    return smooth_curve(places - delays, delays, 0.004)


def _carrier(values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Each symbol's rotation, from the power that maps all of the constellation's symmetric points onto one."""
    order, times = symmetry_of(points), np.arange(len(values), dtype=float)
    powers = (values / (np.abs(values).max() + 1e-30)) ** order * np.mean(points**order).conj()
    if (tone := _tone(powers, 0.5)) is None:
        return np.ones(len(values))
    places, phases = _phases(powers, times, *tone)
    return np.exp(1j * smooth_curve(places, phases / order, 0.004).at(times))


def _tone(values: np.ndarray, highest: float) -> tuple[float, int] | None:
    """The strongest tone's frequency, and how many values measure its phase well. None if it could be noise."""
    # In pieces, so that a tone that wanders stays in one bin.
    length = min(len(values), 1024)
    pieces = values[: len(values) // length * length].reshape(-1, length)
    powers, frequencies = np.mean(np.abs(fft.fft(pieces, 4 * length)) ** 2, axis=0), fft.fftfreq(4 * length)
    best = int(np.argmax(powers * (np.abs(frequencies) <= highest)))
    excess = powers[best] / (np.median(powers) + 1e-30) - 1
    if excess < 10 / len(pieces) + 5 / np.sqrt(len(pieces)):
        return None
    return frequencies[best], int(np.clip(30 * length / excess, min(16, len(values) // 4), len(values) // 4))


def _phases(values: np.ndarray, times: np.ndarray, frequency: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The middles of blocks of `size` values, and the tone's unwrapped phase there."""
    ramp, used = 2 * np.pi * frequency * np.arange(len(values)), len(values) // size * size
    sums, ramps, middles = (
        own[:used].reshape(-1, size).mean(axis=1) for own in (values * np.exp(-1j * ramp), ramp, times)
    )
    return middles, np.unwrap(np.angle(sums)) + ramps
