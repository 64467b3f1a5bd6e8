"""Gains that fade: complex Gaussian processes of unit power, with a given Doppler spectrum."""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from linksim.core.filtering import valid_convolution
from linksim.core.random import RandomStreams
from linksim.estimation.tracking import resonance
from linksim.kernels import simd
from linksim.kernels.jit import kernel

# Gaussian bumps as (centre, deviation, peak power), in units of the largest Doppler shift. The plain one has the rms
# shift of Jakes's spectrum; the others are those of COST 207.
_BUMPS = {
    "gaussian": ((0.0, 0.5**0.5, 1.0),),
    "gauss1": ((-0.8, 0.05, 1.0), (0.4, 0.1, 0.1)),
    "gauss2": ((0.7, 0.1, 1.0), (-0.4, 0.15, 10**-1.5)),
}
SPECTRA = ("jakes", "flat", "gaussian", "ar", "gauss1", "gauss2")
_PHASES, _PHASE_TAPS = 3, 341  # Each noise sample gives three knots of the spline.
_OPENING, _OPENING_SAMPLES = 2, 4096  # Noise samples for the first knots, and how long those must last to be shared.
_GROUP_VALUES = 1 << 18
_TAPER_PERIODS = 28  # Fades the autocorrelation out before the filter ends, 64 periods from its middle.


def autocorrelation(spectrum: str, periods: np.ndarray) -> np.ndarray:
    """E g(t + lag) conj(g(t)), with the lag in periods of the largest Doppler shift."""
    if spectrum in ("jakes", "flat"):
        return special.j0(2 * np.pi * periods) if spectrum == "jakes" else np.sinc(2 * periods)
    centres, deviations, peaks = np.array(_BUMPS[spectrum]).T
    terms = np.exp(2j * np.pi * centres * periods[..., None] - 2 * (np.pi * deviations * periods[..., None]) ** 2)
    return terms @ (peaks * deviations) / (peaks @ deviations)


@cache
def _knot_filters(spectrum: str, knots_per_period: int, dtype: np.dtype) -> np.ndarray:
    """The phases of the filter that turns white noise into the control points of a cubic B-spline."""
    lags = np.fft.fftfreq(8192, 1 / 8192)
    wanted = autocorrelation(spectrum, lags / knots_per_period) * np.exp(-0.5 * (lags / (8 * _TAPER_PERIODS)) ** 2)
    response = np.sqrt(np.maximum(np.fft.fft(wanted).real, 0))
    taps: np.ndarray = np.fft.ifft(response / np.sinc(lags / 8192) ** 4)  # The spline will smooth by this much.
    taps = taps if np.iscomplex(wanted).any() else taps.real  # A symmetric spectrum has a real filter.
    length = _PHASES * _PHASE_TAPS
    return np.ascontiguousarray(np.sqrt(_PHASES) * np.roll(taps, length // 2)[:length].reshape(-1, _PHASES).T, dtype)


class Clock(NamedTuple):
    """Time jumps `gap` samples ahead after every `length` samples, the first time after length - `offset`."""

    length: int = 1 << 60
    gap: int = 0
    offset: int = 0

    def time_of(self, sample: Any) -> Any:
        return sample + (sample + self.offset) // self.length * self.gap


class _Knots:
    """White noise through each path's Doppler filter."""

    def __init__(self, spectra: tuple[str, ...], random: RandomStreams, dtype: np.dtype) -> None:
        self._spectra, self._random, self._dtype = spectra, random, dtype
        self._noise: np.ndarray | None = None

    def __call__(self, count: int) -> np.ndarray:
        """The knots of `count` more noise samples: (streams, paths, knots)."""
        if self._noise is None:
            noise = self._draw(_PHASE_TAPS - 1 + count)
        else:
            noise = np.concatenate([self._noise, self._draw(count)], axis=1)
        width = len(self._spectra)
        self._noise = noise[:, count * width :]
        knots = np.empty((len(noise), width, count, _PHASES), self._dtype)
        for spectrum in set(self._spectra):
            paths = [path for path, name in enumerate(self._spectra) if name == spectrum]
            own = noise if len(paths) == width else noise.reshape(len(noise), -1, width).take(paths, axis=2)
            for phase, taps in enumerate(_knot_filters(spectrum, _knots_per_period(self._spectra), self._dtype)):
                filtered = valid_convolution(own.reshape(len(noise), -1), taps, len(paths))
                knots[..., phase][:, paths] = filtered.reshape(len(noise), count, len(paths)).mT
        return knots.reshape(len(noise), width, -1)

    def _draw(self, count: int) -> np.ndarray:
        """All paths' noise of one instant stands together, so that a vector filters several paths at once."""
        return self._random.complex_normal(count * len(self._spectra)).astype(self._dtype, copy=False)


def _knots_per_period(spectra: tuple[str, ...]) -> int:
    return 24 if "gaussian" in spectra else 8  # That spectrum reaches three times as far.


@lru_cache(maxsize=4)
def _opening_knots(spectra: tuple[str, ...], seed: int, streams: range, dtype: np.dtype) -> np.ndarray:
    """A slow channel's frame needs no more than these, and filling the filter for them is most of its work.

    So the channel and the receivers that know it share them. A few streams at a time fit the processor's cache.
    """
    step = max(_GROUP_VALUES // (_PHASE_TAPS * len(spectra)), 1)
    groups = (streams[first : first + step] for first in range(0, len(streams), step))
    return np.concatenate([_Knots(spectra, RandomStreams(seed, len(own), own[0]), dtype)(_OPENING) for own in groups])


class FilteredGains:
    """White noise through a Doppler filter at a low rate, and a spline through the result. It is exactly Gaussian."""

    def __init__(
        self, spectra: tuple[str, ...], doppler: float, clock: Clock, seed: int, streams: range, dtype: np.dtype
    ) -> None:
        self._clock, self._dtype, self._knots_per_sample = clock, dtype, _knots_per_period(spectra) * doppler
        self._more_knots = _Knots(spectra, RandomStreams(seed, len(streams), streams.start), dtype)
        if clock.time_of(_OPENING_SAMPLES) * self._knots_per_sample < _OPENING * _PHASES - 4:
            self._knots = _opening_knots(spectra, seed, streams, dtype)
        else:
            self._knots = np.zeros((len(streams), len(spectra), 0), dtype)
        self._time = self._first_knot = self._made = 0

    def __call__(self, count: int) -> np.ndarray:
        end = int(self._clock.time_of(self._time + count) * self._knots_per_sample) + 5
        if end > (held := self._first_knot + self._knots.shape[2]):
            fresh = self._more_knots(max(-(-(end - self._made) // _PHASES), 8))
            self._knots = np.concatenate([self._knots, fresh[..., held - self._made :]], axis=2)
            self._made += fresh.shape[2]
        streams, paths, _ = self._knots.shape
        gains = np.empty((streams * paths, count), self._dtype)
        ramp = (np.arange(simd.VECTOR_BYTES // gains.real.itemsize) // 2).astype(gains.real.dtype)
        knots = np.ascontiguousarray(self._knots).reshape(streams * paths, -1)
        _spline(knots, self._first_knot, self._time, self._clock, self._knots_per_sample, ramp, gains)
        self._time += count
        self._knots, self._first_knot = self._knots[..., end - 5 - self._first_knot :], end - 5
        return gains.reshape(streams, paths, count)


@kernel
def _spline(
    knots: np.ndarray, first_knot: int, first: int, clock: Clock, step: float, ramp: np.ndarray, gains: np.ndarray
) -> None:
    count, begin = gains.shape[1], 0
    advance = simd.load(ramp, (0,)) * step
    while begin < count:
        bursts, into_burst = divmod(first + begin + clock.offset, clock.length)
        start = first + bursts * clock.gap
        knot = int((start + begin) * step)
        end = max(int(min(np.ceil((knot + 1) / step) - start, count, begin + clock.length - into_burst)), begin + 1)
        for row in range(len(gains)):
            before, left, right, after = knots[row, knot - first_knot : knot - first_knot + 4]
            # Dividing a complex number would take longer than all else here.
            terms = (before + 4 * left + right) * (1 / 6), (right - before) * 0.5, (before + right) * 0.5 - left
            cubic = (after - before) * (1 / 6) + (left - right) * 0.5
            constant, linear, square = (
                simd.filled_pairs(ramp, terms[0]),
                simd.filled_pairs(ramp, terms[1]),
                simd.filled_pairs(ramp, terms[2]),
            )
            for time in range(begin, end, simd.width(gains)):
                position = advance + ((start + time) * step - knot)
                value = simd.fma(simd.fma(simd.filled_pairs(ramp, cubic), position, square), position, linear)
                simd.store_first(gains, (row, time), simd.fma(value, position, constant), end - time)
        begin = end


class ResonantGains:
    """The AR model of Gustafsson's example 8.5, which `Resonance` describes, from its steady state on."""

    def __init__(self, paths: int, doppler: float, random: RandomStreams, dtype: np.dtype) -> None:
        self._model, self._random, self._dtype = resonance(doppler), random, dtype
        latest, other = np.moveaxis(_by_path(random, paths, 2, np.dtype(complex)), 2, 0)
        earlier = self._model.correlation * latest + np.sqrt(1 - self._model.correlation**2) * other
        self._state = np.stack(
            [self._model.first * latest + self._model.second * earlier, self._model.second * latest], 2
        )

    def __call__(self, count: int) -> np.ndarray:
        from scipy.signal import lfilter  # Slow to import.

        gains = _by_path(self._random, self._state.shape[1], count, np.dtype(complex))
        if count:
            poles = [1, -self._model.first, -self._model.second]
            gains, self._state = lfilter([np.sqrt(self._model.drive)], poles, gains, zi=self._state)
        return np.ascontiguousarray(gains, self._dtype)


class BlockGains:
    """A new, independent draw every `length` samples. `line` is a line of sight, whose phase is drawn with it."""

    def __init__(self, line: np.ndarray, length: int, random: RandomStreams, dtype: np.dtype) -> None:
        self._line, self._length, self._random, self._dtype = line, length, random, dtype
        self._latest, self._time = _by_path(random, len(line), 0, dtype), 0

    def __call__(self, count: int) -> np.ndarray:
        first, skip = divmod(self._time, self._length)
        self._time += count
        new = -(-self._time // self._length) - first - bool(skip)
        draws = _by_path(self._random, len(self._line), new, self._dtype)
        if self._line.any():
            phases = self._random.uniform(new * len(self._line)).reshape(len(draws), new, len(self._line)).mT
            line = self._line[:, None]
            draws = (np.sqrt(1 - line**2) * draws + line * np.exp(2j * np.pi * phases)).astype(self._dtype)
        draws = np.concatenate([self._latest, draws], axis=2) if skip else draws
        self._latest = draws[..., -1:] if draws.size else self._latest
        edges = np.clip(np.arange(draws.shape[2] + 1) * self._length - skip, 0, count)
        return draws if self._length == 1 else np.repeat(draws, np.diff(edges), axis=2)


def _by_path(random: RandomStreams, paths: int, count: int, dtype: np.dtype) -> np.ndarray:
    """Noise (streams, paths, count), drawn in the order of time so that chunking does not matter."""
    noise = random.complex_normal(count * paths)
    return np.ascontiguousarray(noise.reshape(len(noise), count, paths).mT, dtype)
