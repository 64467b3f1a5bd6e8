"""Finding one stretch of the capture in the sent symbols, at an unknown delay and carrier offset."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from linksim.capture.levels import Pattern
from linksim.capture.response import Response, fit_response
from linksim.capture.waveform import Waveform

_STRETCH = 1024  # Symbols. A clock offset of 1000 ppm moves its two ends by half a symbol each.
_MOST_STRETCHES = 32
_CANDIDATES = 16
_TONE = 2.5  # A spectral line's height, over the spectrum's rms.
# A symbol times the conjugate of one this much earlier does not turn with the carrier.
_SPACINGS = (0, 1, 2, 3)
# Squared standard deviations of a correlation. Chance gives this once in 5e10 tries.
_SIGNIFICANT = 45


@dataclass(frozen=True)
class Match:
    """The capture at time `start + k` holds symbol `index + k` of `pattern`, for k below `length`."""

    pattern: Pattern
    start: float
    index: int
    length: int
    frequency: float  # The carrier's offset, in cycles per symbol.
    is_conjugate: bool
    strength: float  # 1 is the least that chance does not explain.

    def response(self, waveform: Waveform) -> Response:
        """Of the stretch, with the carrier's phase taken as 0 in its middle."""
        step, symbols = waveform.samples_per_symbol, np.arange(self.length)
        samples = waveform.around(self.start + symbols)
        if waveform.is_complex:
            times = symbols[:, None] + np.arange(step) / step - self.length // 2
            samples = (samples.conj() if self.is_conjugate else samples) * np.exp(-2j * np.pi * self.frequency * times)
        return fit_response(self.pattern, self.index + symbols, samples)


class Search:
    """Looks for any of `patterns`, whose spectra it keeps from one capture or rate to the next."""

    def __init__(self, patterns: list[Pattern], is_complex: bool) -> None:
        self._patterns = patterns
        self._references = [_Reference(pattern, is_complex) for pattern in patterns]
        self._longest = max(len(pattern.symbols) for pattern in patterns)
        # About how many values are transformed for one stretch.
        self.cost = (self._longest + 8 * _STRETCH) * len(patterns) * (10 if is_complex else 1)

    def find(self, waveform: Waveform, most_stretches: int = _MOST_STRETCHES) -> Match | None:
        length = min(_STRETCH, int(waveform.duration), max(self._longest, 512))
        step = max(length // 2, min(self._longest, int(waveform.duration)) // 4)
        starts = np.arange(0, int(waveform.duration) - length + 1, step)
        # The loudest come first, since a burst may lie in silence.
        powers = np.var(waveform.at(starts[:, None] + np.arange(0.0, length, 1.7)), axis=1)
        for start in starts[np.argsort(-powers)][:most_stretches]:
            phases = np.arange(waveform.samples_per_symbol) / waveform.samples_per_symbol
            by_phase = [self._matches(waveform, start + phase, length) for phase in phases]
            matches = [max(own, key=lambda match: match.strength) for own in zip(*by_phase, strict=True)]
            if significant := [match for match in matches if match.strength > 1]:
                # Two readings of one file are correlated, so both may match. The right one leaves the least error.
                return min(significant, key=lambda match: match.response(waveform).unexplained)
        return None

    def _matches(self, waveform: Waveform, start: float, length: int) -> list[Match]:
        values, matches = _whitened(waveform.at(start + np.arange(length))), []
        for pattern, reference in zip(self._patterns, self._references, strict=True):
            for is_conjugate in (False, True) if np.iscomplexobj(pattern.symbols) else (False,):
                index, frequency, strength = reference.locate(values.conj() if is_conjugate else values)
                matches.append(Match(pattern, start, index, length, frequency, is_conjugate, strength))
        return matches


class _Reference:
    def __init__(self, pattern: Pattern, is_complex: bool) -> None:
        self._period, self._is_complex = len(pattern.symbols), is_complex
        symbols = np.resize(_without_tones(pattern.symbols), self._period + _STRETCH)
        self._symbols = symbols.astype(np.complex64 if is_complex else np.float32)
        self._size = fft.next_fast_len(len(symbols), real=True)
        self._spectra = [fft.fft(own, self._size) for own in self._features(self._symbols)]

    def _features(self, values: np.ndarray) -> list[np.ndarray]:
        """The values and, where a carrier may turn them, their products."""
        spacings = _SPACINGS if self._is_complex else ()
        products = [values[spacing:] * values[: len(values) - spacing].conj() for spacing in spacings]
        return [values, *(own - own.mean() for own in products)]

    def locate(self, values: np.ndarray) -> tuple[int, float, float]:
        """The best index and frequency for `values`, and the strength of that match."""
        plain, *products = (
            np.abs(fft.ifft(spectrum * fft.fft(own, self._size).conj())[: self._period]) ** 2
            for spectrum, own in zip(self._spectra, self._features(values.astype(self._symbols.dtype)), strict=True)
        )
        indices = _highest(plain)
        if products:
            indices = np.union1d(indices, _highest(np.sum(products, axis=0)))
        symbols = self._symbols[indices[:, None] + np.arange(len(values))]
        terms = values * symbols.conj()
        sums = fft.fft(terms, 4 * len(values)) if self._is_complex else terms.sum(axis=1, keepdims=True)
        variances = np.var(values) * np.sum(np.abs(symbols) ** 2, axis=1, keepdims=True) + 1e-30
        scores = np.abs(sums) ** 2 / variances
        row, column = np.unravel_index(np.argmax(scores), scores.shape)
        # Chance does better if the symbols are correlated, or if both signals repeat within the stretch.
        colour = max(1, np.median(plain) / np.log(2) / np.median(variances)) if self._period >= len(values) else 1
        share = min(0.3, (2 * np.log(2 * self._period) + 10) / self._period)
        needed = max(_SIGNIFICANT * colour, share * len(values))
        return int(indices[row]), float(fft.fftfreq(sums.shape[1])[column]), float(scores[row, column] / needed)


def _without_tones(symbols: np.ndarray) -> np.ndarray:
    """Bytes of text and frames repeat in part, and that part would match at many delays."""
    spectrum = fft.fft(symbols - symbols.mean())
    limit = _TONE * np.sqrt(np.mean(np.abs(spectrum) ** 2))
    plain = fft.ifft(spectrum * limit / np.maximum(np.abs(spectrum), limit))
    return plain if np.iscomplexobj(symbols) else plain.real


def _highest(values: np.ndarray) -> np.ndarray:
    return np.argpartition(-values, min(_CANDIDATES, len(values) - 1))[:_CANDIDATES]


def _whitened(values: np.ndarray) -> np.ndarray:
    """A flat spectrum undoes much of the intersymbol interference, and weakens hum and other tones."""
    spectrum = fft.fft(values - values.mean())
    powers = ndimage.uniform_filter1d(np.abs(spectrum) ** 2, len(values) // 24, mode="wrap")
    flat = fft.ifft(spectrum / np.sqrt(powers + 0.02 * powers.mean() + 1e-30))
    return flat if np.iscomplexobj(values) else flat.real
