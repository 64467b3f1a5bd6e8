"""The soft-cancelling MMSE equalizer of a turbo loop (Tüchler, Singer and Koetter, with the frame's mean variance)."""

import numpy as np

from equalizers.design import design_wiener
from equalizers.prepared import Detector
from equalizers.soft import SoftEqualizer
from linksim.core.errors import LinksimError
from linksim.core.filtering import StreamingFilter
from linksim.core.wire import Wire
from linksim.modem.demapper import soft_demap
from linksim.modem.modulator import label_bits


class SoftCanceller(SoftEqualizer):
    """estimate = mean + w * (x - taps * means), where w is the unbiased Wiener filter for what the means leave.

    The symbol's own mean cancels in this sum, so the LLRs are extrinsic. It takes a whole frame in one call.
    """

    length: int | None = None

    @property
    def label(self) -> str:
        return "turbo"

    @property
    def _length(self) -> int:
        return self.length or min(max(15, 3 * self._window[1]), 256)

    @property
    def _latency(self) -> int:
        return (self._length - 1) // 2 + self.told.signal_delay - self._window[0]

    def describe(self, wire: Wire) -> Wire:
        if self._moves:
            raise LinksimError('its mmse equalizer needs taps that are constant within a frame; use equalizer = "bcjr"')
        return super().describe(wire)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        self._model = taps, noise_variances
        return self._cancel

    def _cancel(self, payload: np.ndarray) -> np.ndarray:
        (taps, noise), modulator, (streams, count) = self._model, self.told.constellation, payload.shape
        prior = self.require("prior")
        halves = np.pad(prior, ((0, 0), (0, count * self.rate - prior.shape[1]))).reshape(streams, count, -1) / 2
        logs = halves @ (1.0 - 2 * label_bits(self.rate).T)
        chances = np.exp(logs - np.abs(halves).sum(axis=2, keepdims=True))
        chances /= chances.sum(axis=2, keepdims=True)
        means, sent = chances @ modulator.points, slice(-(-prior.shape[1] // self.rate))
        doubt = np.mean((chances @ np.abs(modulator.points) ** 2 - np.abs(means) ** 2)[:, sent], axis=1) + 1e-6
        taps = np.resize(taps, (streams, taps.shape[1]))
        left = payload - StreamingFilter(taps, streams, payload.dtype)(means)
        estimates, errors = self._filtered(left, taps, noise / doubt)
        estimates[:, self._latency :] += means[:, : count - self._latency]
        variances = (doubt * errors)[:, None]
        if (shares := self._shares_of(count)) is not None:
            variances = variances * np.pad(shares, ((0, 0), (self._latency, 0)), constant_values=1)[:, :count]
        return soft_demap(estimates, modulator, variances, True).reshape(streams, -1)

    def _filtered(self, signal: np.ndarray, taps: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates of unit symbols, `_latency` late, and each stream's error variance."""
        design = design_wiener(taps, noise, self._length, 0, self._latency).unbiased()
        return StreamingFilter(design.weights, len(signal), signal.dtype)(signal), design.errors
