"""From a two-port to the taps that a link filters with."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from channels.frequency_grid import typical_step_hz
from channels.two_port import TwoPort, transfer

_FINE_SAMPLES_PER_SYMBOL = 64
_MOST_SAMPLES = 1 << 21
_NEGLECTED = 1e-5  # The energy that is cut from each end of the pulse response, over that of its peak.
_NEGLECTED_CROSSTALK = 1e-4  # The same for crosstalk, over its whole energy.


class Sampling(NamedTuple):
    """`is_held` says that each sample lasts until the next. Otherwise the signal is band-limited."""

    rate_hz: float
    per_symbol: int
    is_held: bool
    termination_ohm: float | None


@lru_cache(maxsize=64)
def sampled(through: TwoPort, crosstalk: tuple[TwoPort, ...], sampling: Sampling) -> tuple[np.ndarray, ...]:
    """The taps of each path. All are sampled at the same instants, one of which is the peak of the through pulse."""
    factor = math.ceil(_FINE_SAMPLES_PER_SYMBOL / sampling.per_symbol)
    step_hz = min(typical_step_hz(path.frequencies_hz) for path in (through, *crosstalk))
    symbols = math.ceil(sampling.rate_hz / sampling.per_symbol / step_hz)
    width = sampling.per_symbol * factor
    count = width * fft.next_fast_len(int(np.clip(symbols, 128, max(_MOST_SAMPLES // width, 128))), real=True)
    cycles = np.fft.rfftfreq(count, 1 / factor)  # For each of the link's samples.
    shape = np.sinc(cycles) * _taper(cycles, factor / 4, factor / 2) if sampling.is_held else _taper(cycles, 0.4, 0.5)
    spectra = [
        factor * shape * transfer(path, cycles * sampling.rate_hz, sampling.termination_ohm)
        for path in (through, *crosstalk)
    ]
    instant = _best_instant(spectra[0], cycles, factor, sampling)
    responses = [np.roll(fft.irfft(spectrum, count), -instant)[::factor] for spectrum in spectra]
    return tuple(_trimmed(own, sampling.per_symbol, is_crosstalk=own is not responses[0]) for own in responses)


def _taper(cycles: np.ndarray, start: float, end: float) -> np.ndarray:
    """A gentle end to the band, since a sudden one would ring."""
    return 0.5 + 0.5 * np.cos(np.pi * np.clip((cycles - start) / (end - start), 0, 1))


def _best_instant(spectrum: np.ndarray, cycles: np.ndarray, factor: int, sampling: Sampling) -> int:
    """Where on the fine grid a tap must lie for a sample to fall on the peak of the pulse response."""
    if sampling.is_held:
        fine, width = fft.irfft(spectrum), sampling.per_symbol * factor
        pulse = np.abs(sum(np.roll(fine, lag) for lag in range(0, width, factor)))
    else:  # A shaped pulse and its matched filter are about a triangle.
        pulse = np.abs(fft.irfft(spectrum * np.sinc(cycles * sampling.per_symbol) ** 2))
    peak = int(np.argmax(pulse))
    if sampling.is_held and pulse[peak] > 0.9 * np.abs(spectrum).max() / factor:
        # A pulse with a flat top has its peak at a corner, and is sampled in its middle instead.
        near = peak + np.arange(-width, width + 1)
        return round(near[pulse[near % len(pulse)] > pulse[peak] / 2].mean())
    return peak


def _trimmed(period: np.ndarray, per_symbol: int, is_crosstalk: bool) -> np.ndarray:
    """The part of one period of a response that matters. Whole symbols are cut from its start."""
    lead = len(period) // 10 - int(np.argmax(np.abs(period)))
    taps = np.roll(period, lead - lead % per_symbol)
    sums = np.cumsum(np.pad(taps, per_symbol))
    powers = (sums[per_symbol:] - sums[:-per_symbol])[: len(taps)] ** 2
    allowed = _NEGLECTED_CROSSTALK * powers.sum() if is_crosstalk else _NEGLECTED * powers.max() * per_symbol
    first = max(int(np.searchsorted(np.cumsum(powers), allowed)) - (per_symbol - 1), 0)
    end = len(taps) - int(np.searchsorted(np.cumsum(powers[::-1]), allowed))
    return taps[first - first % per_symbol : end].copy()
