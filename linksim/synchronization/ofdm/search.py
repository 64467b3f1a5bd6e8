"""The search for the training blocks, over whole delays and a grid of carrier offsets."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from linksim.modem.ofdm import training_waveform
from linksim.modem.ofdm_windows import Windows
from linksim.synchronization.ofdm.samples import Samples, Sampling

_FALSE_ALARMS = 1e-12  # For each delay and frequency.
_MOST_VALUES = 1 << 18  # In one batch of FFTs.


class Search:
    """Scores one segment of delays after another. They lie within `reach` of 0, or anywhere if that is None."""

    def __init__(self, windows: Windows, sampling: Sampling, max_offset: float, reach: int | None, streams: int):
        self._sampling, self._reach, self._training = sampling, reach, training_waveform(windows.form)
        # A fractional delay spreads each path over its neighbours.
        weights = np.convolve(windows.expected_powers(), [0.25, 1, 0.25])
        self._weights, self._first_tap = weights / weights.max(), windows.span[0] - 1
        self._extent = len(self._training) + len(weights) - 1
        self._size = fft.next_fast_len(2 * self._extent)
        self._hop = self._size - self._extent + 1
        most = int(np.ceil(min(max_offset / windows.form.subcarriers, 0.5) * self._size))
        self._bins = np.arange(-most, most + 1)
        self._template = fft.fft(self._training / np.linalg.norm(self._training), self._size).conj()
        # In noise alone, the score has nearly a gamma distribution.
        scale = np.sum(self._weights**2) / self._weights.sum() / float(windows.grid.occupancy)
        shape = self._weights.sum() / float(windows.grid.occupancy) / scale
        self._threshold = min(scale * special.gammainccinv(shape, _FALSE_ALARMS) / len(self._training), 0.6)
        self._next = -self._hop // 2 if reach is None else -reach
        self._scores, self._is_found = np.zeros(streams), np.zeros(streams, bool)
        self.delays, self.frequencies = np.zeros(streams, int), np.zeros(streams)

    @property
    def earliest(self) -> int:
        """No stream's delay will turn out to be less."""
        return int(np.where(self._scores > 0, self.delays, self._next).min())

    def advance(self, samples: Samples) -> bool:
        """Search as far as the samples go. Tells whether every stream's training is found."""
        while not self._is_found.all():
            first = self._next + self._first_tap
            if self._sampling.first_input(first) + self._sampling.inputs(self._size) > samples.end:
                return False
            count = self._hop if self._reach is None else min(self._hop, self._reach + 1 - self._next)
            scores, delays, bins = self._best(samples.uncorrected(first, self._size), count)
            was_seen = self._scores > 0
            is_better = ~self._is_found & (scores > np.maximum(self._scores, self._threshold * (self._reach is None)))
            self._scores[is_better], self.delays[is_better] = scores[is_better], self._next + delays[is_better]
            self.frequencies[is_better] = bins[is_better] / self._size
            self._next += count
            # A peak may go on into the next segment, so that one is searched too.
            self._is_found |= was_seen if self._reach is None else self._next > self._reach
        return True

    def _best(self, segment: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each stream's highest score among the first `count` delays, with its delay and its frequency in bins."""
        totals = np.cumsum(np.pad(np.abs(segment).astype(float) ** 2, ((0, 0), (1, 0))), axis=1)
        energies = totals[:, self._extent :][:, :count] - totals[:, :count] + 1e-6 * totals[:, -1:] + 1e-300
        spectra = fft.fft(segment)
        shifted = sliding_window_view(np.tile(spectra, 2), self._size, axis=1)
        template, peaks, delays = self._template.astype(spectra.dtype), [], []
        for bins in np.array_split(
            self._bins, min(1 + len(self._bins) * segment.size // _MOST_VALUES, len(self._bins))
        ):
            matches = fft.ifft(shifted[:, bins % self._size] * template)[..., : count + len(self._weights) - 1]
            powers = sliding_window_view(matches.real**2 + matches.imag**2, len(self._weights), axis=2)
            scores = np.einsum("sfdk,k->sfd", powers, self._weights.astype(powers.dtype)) / energies[:, None]
            peaks.append(scores.max(axis=2))
            delays.append(scores.argmax(axis=2))
        streams, best = np.arange(len(segment)), np.hstack(peaks).argmax(axis=1)
        return np.hstack(peaks)[streams, best], np.hstack(delays)[streams, best], self._bins[best]
