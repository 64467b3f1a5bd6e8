"""Where in its spectrum a recording holds a signal."""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from linksim.estimation.spectrum import Welch, window_length
from linksim.io.recording import Recording

_PIECE = 1 << 18
_STRONG_PIECES, _WEAK_PIECES = 3, 1  # An FM receiver's output is weakest while there is a signal.
_FEWEST_IN_PART = 1024
_DITHER = 1e-3
_EDGE = 0.1  # Of the density in the band.
_TONE = 0.25  # What another tone of the same signal reaches at least.


class Band(NamedTuple):
    """In hertz."""

    center: float
    width: float


class Excerpt:
    """Some samples of a recording, and their spectrum. Frequencies are in hertz."""

    def __init__(self, samples: np.ndarray, rate: float, is_on_off: bool = False) -> None:
        self.rate, self.is_complex = rate, np.iscomplexobj(samples)
        mean_is_carrier = is_on_off and self.is_complex and _rests_at_zero(samples)
        samples = samples - (0 if mean_is_carrier else samples.mean())
        samples /= np.abs(samples).max() or 1
        self.samples = samples.astype(np.complex64 if self.is_complex else np.float32)
        # Without noise, silence and rounding errors would show spectral lines of their own.
        parts = self.samples.view(np.float32)
        parts += _DITHER * np.random.default_rng(0).standard_normal(len(parts), np.float32)
        welch = Welch(max(window_length(len(samples) // 4, 1 << 14), 32))
        welch.add(self.samples)
        spectrum = welch.result(rate, not self.is_complex)
        self.frequencies, self.density = spectrum["frequencies"], spectrum["density"]
        self._step = float(self.frequencies[1] - self.frequencies[0])
        self._continuum = ndimage.median_filter(self.density, 5, mode="nearest")  # Without spurious tones.
        self._floor = float(np.quantile(ndimage.uniform_filter1d(self._continuum, len(self.density) // 32 + 1), 0.1))
        self._transform = fft.fft(self.samples, fft.next_fast_len(len(samples)))

    def onset(self, band: Band, seconds: float) -> "Excerpt":
        """The first `seconds` of the signal in `band`."""
        samples, rate = self.cut(band, 1)
        power = ndimage.uniform_filter1d(np.abs(samples) ** 2, max(int(seconds * rate / 2), 1))
        is_on = power > min((power.min() + power.max()) / 2, 0.6 * power.max())
        length = max(int(seconds * self.rate), _FEWEST_IN_PART)
        first = min(int(np.argmax(is_on) / rate * self.rate), max(len(self.samples) - length, 0))
        return Excerpt(self.samples[first : first + length], self.rate)

    def strongest_band(self, center: float | None = None, has_gaps: bool = False) -> Band:
        """The band that stands out most, or the one around `center`. That of FSK `has_gaps` between its tones."""
        excess = self._continuum - self._floor
        given = None if center is None else int(np.argmin(np.abs(self.frequencies - center)))
        choices = []
        for width in 2 ** np.arange(2, np.log2(len(excess)) + 0.1, 0.5):
            means = _smoothed(excess, width)
            middle = int(np.argmax(means)) if given is None else given
            choices.append((means[middle] * width**0.5, means[middle], middle, width))
        _, level, middle, width = max(choices)
        smooth = _smoothed(excess, width / 6)
        is_inside = smooth > _EDGE * level
        if has_gaps:
            reach = len(excess) if given is None else int(width)
            (inside,) = np.nonzero((smooth > _TONE * level) & (np.abs(np.arange(len(excess)) - middle) <= reach))
            is_inside[inside.min(initial=middle) : inside.max(initial=middle) + 1] = True
        (outside,) = np.nonzero(~is_inside)
        low, high = outside[outside < middle].max(initial=0), outside[outside > middle].min(initial=len(excess) - 1)
        return Band(float(self.frequencies[low] + self.frequencies[high]) / 2, float(high - low) * self._step)

    def occupied_band(self) -> Band:
        """The band that holds 96% of the power. It suits a repeated pattern, whose spectrum is a comb."""
        total = np.cumsum(self.density)
        low, high = self.frequencies[np.searchsorted(total, total[-1] * np.array([0.02, 0.98]))]
        return Band(float(low + high) / 2, float(high - low) + self._step)

    @property
    def is_one_tone(self) -> bool:
        """Whether an unmodulated tone is all that stands above the noise."""
        excess, peak = self.density - np.median(self.density), int(np.argmax(self.density))
        tone = excess[max(peak - 3, 0) : peak + 4].sum()
        return bool(abs(excess.sum() - tone) < 0.03 * tone and excess[peak] > 10 * self._floor)

    def centroid(self, start: float, width: float) -> float:
        """The nearest frequency to `start` at which a band of this `width` is balanced."""
        for _ in range(20):
            weights = np.maximum(self._continuum - self._floor, 0) * (np.abs(self.frequencies - start) < width / 2)
            if not weights.any():
                break
            start = float(np.average(self.frequencies, weights=weights))
        return start

    def reaches_zero(self, edge: float) -> bool:
        """Whether the spectrum below `edge` is as strong near 0 Hz as that of a baseband signal."""
        share = self.frequencies / edge
        low, rest = self._continuum[(share > 0.04) & (share < 0.16)], self._continuum[share < 1]
        return not low.size or bool(low.mean() > 0.3 * rest.mean())

    def cut(self, band: Band, oversampling: float, favours_edges: bool = False) -> tuple[np.ndarray, float]:
        """The band as complex baseband samples, and their rate, which is about `oversampling` times its width.

        A symbol clock shows in the edges of a band, where the spectrum overlaps its own shifted copy. The best filter
        for finding it has the gain sqrt(signal) / (signal + noise), in terms of the densities.
        """
        length = len(self._transform)
        step = self.rate / length
        half = max(int(min(band.width, self.rate) / 2 / step), 1)
        offsets = np.arange(-half, half)
        bins = round(band.center / step) + offsets
        is_there = np.abs(bins) < length / 2 if self.is_complex else (bins > 0) & (bins < length / 2)
        values = self._transform[bins % length] * is_there
        values *= np.sin(np.pi / 2 * np.minimum(10 * (1 - np.abs(offsets) / half), 1)) ** 2  # Sharp edges would ring.
        if favours_edges:
            smooth = ndimage.median_filter(self.density, int(np.clip(band.width / self._step / 30, 5, 255)) | 1)
            # The tones of a repeated pattern would beat at fractions of the symbol rate.
            notches = np.where(self.density > 2 * smooth, smooth / (self.density + 1e-300), 1)
            notches = np.interp(bins * step, self.frequencies, ndimage.minimum_filter1d(notches, 3))
            signal = np.maximum(np.interp(bins * step, self.frequencies, smooth) - self._floor, 0)
            values *= notches
            values *= np.sqrt(signal) / (signal + max(self._floor, 0.1 * signal.max(), 1e-30))
        spectrum = np.zeros(fft.next_fast_len(int(2 * half * oversampling)), np.complex64)
        spectrum[offsets] = values / (np.abs(values).max() or 1)
        return fft.ifft(spectrum, norm="ortho"), len(spectrum) * step


def telling_samples(recording: Recording) -> np.ndarray:
    """All of a short recording. Of a long one, the strongest pieces, which hold its bursts, and the weakest."""
    if len(recording) <= (_STRONG_PIECES + _WEAK_PIECES) * _PIECE:
        return recording.read()
    powers = np.array([np.var(chunk) for chunk in recording.chunks(_PIECE)])
    order = [index for index in np.argsort(-powers) if powers[index] > 0] or [0]
    chosen = sorted({*order[:_STRONG_PIECES], *order[-_WEAK_PIECES:]})
    return np.concatenate([recording.read(int(index) * _PIECE, _PIECE) for index in chosen])


def _rests_at_zero(samples: np.ndarray) -> bool:
    """Whether the samples dwell at 0 more than at their mean, which is then no receiver's constant offset."""
    mean = samples.mean()
    while len(samples) >= 256:
        if np.quantile(np.abs(samples), 0.1) < 0.7 * np.quantile(np.abs(samples - mean), 0.1):
            return True
        samples = samples[: len(samples) // 4 * 4].reshape(-1, 4).mean(axis=1)
    return False


def _smoothed(values: np.ndarray, width: float) -> np.ndarray:
    return ndimage.uniform_filter1d(values, int(width) | 1, mode="constant")
