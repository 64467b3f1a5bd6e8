"""A noncoherent receiver for bursts of on-off keying. It looks ahead, so a burst needs no preamble."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

from linksim.core.role import Role
from linksim.core.signals import SAMPLES
from linksim.core.traits import BASEBAND, SYMBOLS, Traits
from linksim.core.wire import Wire, repaired
from linksim.modem.resampling import Decimator
from linksim.reception.clock_lines import crossings

STRIDE = 16  # Samples per symbol.
_MARGIN = 256 * STRIDE  # What a sample's output depends on, to either side.
_LEAST = 4 * _MARGIN  # Samples that are worked on at once.
_CELL = 16 * STRIDE  # Samples that share an estimate of the carrier.
_LEVEL = 64 * STRIDE + 1  # Samples that a burst's level is taken from.
_TIMING = 16 * STRIDE + 1
_SQUELCH = 3.7  # In RMS values of the noise, whose envelope exceeds that once in a million symbols.


class _LookingAhead(Role):
    """Works on one stream, in stretches with a margin on either side."""

    takes = SAMPLES

    def _within(self, samples: np.ndarray, start: int, end: int) -> np.ndarray:
        raise NotImplementedError

    def start(self, streams: int, dtype: np.dtype) -> None:
        self._held, self._done = np.zeros(0, dtype), 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        self._held = np.append(self._held, signal)
        end = len(self._held) - _MARGIN
        return self._give(end if end - self._done >= _LEAST else 0)

    def flush(self) -> np.ndarray:
        return self._give(len(self._held))

    def _give(self, end: int) -> np.ndarray:
        if end <= self._done:
            return np.zeros((1, 0))
        output = self._within(self._held, self._done, end)
        self._held, self._done = self._held[max(end - _MARGIN, 0) :], min(end, _MARGIN)
        return output[None]


class BurstEnvelope(_LookingAhead):
    """The envelope after a matched filter, scaled for each burst so that off is 1 and on is -1."""

    traits = Traits(needs=(BASEBAND,), blind=True)

    def describe(self, wire: Wire) -> Wire:
        return repaired(wire.but(is_complex=False), "phase")

    def _within(self, samples: np.ndarray, start: int, end: int) -> np.ndarray:
        filtered = ndimage.uniform_filter1d(_tuned(samples) if np.iscomplexobj(samples) else samples, STRIDE)
        if not np.iscomplexobj(samples):  # A demodulator's output, whose lower level is off.
            filtered -= np.median(filtered[filtered <= np.mean(np.quantile(filtered, [0.01, 0.99]))])
        envelope = np.abs(filtered)
        peak = ndimage.maximum_filter1d(envelope, _LEVEL)
        # The top of a pulse is where the envelope is no lower than half a symbol to either side.
        is_on = (envelope > peak / 2) & (envelope > 0.8 * ndimage.maximum_filter1d(envelope, STRIDE + 1))
        total, count = (ndimage.uniform_filter1d(values, 2 * _LEVEL) for values in (envelope * is_on, 1.0 * is_on))
        least = max(_SQUELCH * _noise_in(envelope, np.iscomplexobj(samples)), 1e-3 * peak.max(), 1e-300)
        level = np.where(peak > least, np.clip(total / np.maximum(count, 1e-9), 0.7 * peak, peak), 2 * least)
        return (1 - 2 * envelope / level)[start:end]


def _tuned(samples: np.ndarray) -> np.ndarray:
    """With the strongest tone moved to 0 Hz. A cheap sender's carrier differs from one burst to the next."""
    cells = sliding_window_view(np.pad(samples, (_CELL, 2 * _CELL)), 3 * _CELL)[::_CELL]
    spectra = np.abs(fft.fft(cells * np.hanning(3 * _CELL)))
    frequencies = np.repeat(fft.fftfreq(3 * _CELL)[spectra.argmax(axis=1)], _CELL)[: len(samples)]
    return samples * np.exp(-2j * np.pi * np.cumsum(frequencies))


def _noise_in(envelope: np.ndarray, is_complex: bool) -> float:
    """The RMS value, from the lowest values. Where the sender is on, there are fewer of those."""
    per_quantile = 1 / 0.472 if is_complex else 1.3 / 0.253  # Rayleigh's, or with a margin for Gauss's longer tail.
    noise = np.quantile(envelope, 0.1) * per_quantile
    for _ in range(2):
        noise = np.quantile(envelope, 0.2 * np.mean(envelope <= 2.5 * noise)) * per_quantile
    return float(noise)


class EdgeTiming(_LookingAhead, Decimator):
    """Samples midway between the zero crossings, whose phase it averages over the nearby symbols."""

    traits = Traits(needs=(BASEBAND,), completes=(SYMBOLS,), blind=True)

    def describe(self, wire: Wire) -> Wire:
        return repaired(super().describe(wire), "timing")

    def start(self, streams: int, dtype: np.dtype) -> None:
        super().start(streams, dtype)
        self._last = -float(STRIDE)  # The last instant, counted from the next stretch's start.

    def _within(self, samples: np.ndarray, start: int, end: int) -> np.ndarray:
        times = np.arange(len(samples))
        line = crossings(samples) * np.exp(-2j * np.pi * times / STRIDE)
        line = ndimage.uniform_filter1d(ndimage.uniform_filter1d(line, _TIMING), _TIMING)[::STRIDE]
        (known,) = np.nonzero(np.abs(line) > 0.1 / _TIMING)
        phases = np.unwrap(np.angle(line[known])) / (2 * np.pi)
        clock = times / STRIDE + (np.interp(times, STRIDE * known, phases) if known.size else 0)
        instants = np.interp(np.arange(np.ceil(clock[0] - 0.5), clock[-1] - 0.5) + 0.5, clock, times)
        instants = instants[(instants > start + self._last + STRIDE / 2) & (instants < end)]
        self._last = (instants[-1] if instants.size else start + self._last) - end
        return np.interp(instants, times, samples)
