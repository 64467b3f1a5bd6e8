"""A user's equalizer in a turbo loop. It is given each frame's model of the channel, and a payload from rest."""

from functools import cached_property
from typing import Any

import numpy as np

from equalizers.prepared import Detector
from equalizers.soft_canceller import SoftCanceller
from linksim.core.errors import LinksimError, blaming_user_code
from linksim.core.signals import LLRS, SAMPLES
from linksim.core.streaming import feed, wire_up
from linksim.core.wire import Wire, span_of
from linksim.modem.modulator import label_bits
from linksim.roles.linearity import is_linear, response_to

_LATENCY = 256  # The most symbols by which its output may lag.


class GuestCanceller(SoftCanceller):
    """Soft cancellation around a linear equalizer, whose delay, gain and error come from its responses."""

    guest: Any = None

    @property
    def _latency(self) -> int:
        return _LATENCY

    def describe(self, wire: Wire) -> Wire:
        if "training" in self.guest.ports or hasattr(self.guest, "fit"):
            raise LinksimError(
                f"turbo gives {self.guest.label} the channel's taps; declare the port taps in place of training or fit"
            )
        if self._moves:
            raise LinksimError('your equalizer needs taps that are constant within a frame; use equalizer = "bcjr"')
        output = super().describe(wire)
        self._check()
        return output

    def _check(self) -> None:
        if not is_linear(self._told_guest(*self._some_model), self._sample_type):
            raise LinksimError(
                f"{self.guest.label} is not linear, so turbo cannot cancel around it; "
                'give it the port prior, and let it return extrinsic LLRs with gives = "llrs"'
            )

    @property
    def _sample_type(self) -> np.dtype:
        return np.result_type(self._some_model[0], self.told.constellation.points)

    @cached_property
    def _some_model(self) -> tuple[np.ndarray, float]:
        length = self._window[1]
        return self._known_model[0][0] if self._is_fixed else np.resize([1, 0.3], length) / np.arange(
            1, length + 1
        ), 0.01

    def _told_guest(self, taps: np.ndarray, noise: float, prior: np.ndarray | None = None) -> Any:
        facts = Wire(
            kind=SAMPLES, constellation=self.told.constellation, taps=taps, channel_span=span_of(taps), prior=prior
        )
        power, main = float(np.vdot(taps, taps).real), int(np.argmax(np.abs(taps)))
        wire_up(self.guest.reset(), facts.but(noise_variance=float(noise), power=power, signal_delay=main))
        return self.guest

    def _filtered(self, signal: np.ndarray, taps: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        estimates, errors = np.zeros_like(signal), np.zeros(len(signal))
        for stream, row in enumerate(signal):
            guest, own = self._told_guest(taps[stream], noise[stream]), taps[stream].astype(signal.dtype)
            with blaming_user_code(guest.label):
                combined, impulse = response_to(guest, [own, np.ones(1, signal.dtype)], _LATENCY + len(own))
                output = feed(guest.reset(), row[None])[0]
            peak = int(np.argmax(np.abs(combined)))
            late, gain = peak - _LATENCY - len(own), combined[peak]
            estimates[stream] = _delayed(output, _LATENCY - late, len(row)) / gain
            left = np.sum(np.abs(combined) ** 2) + noise[stream] * np.sum(np.abs(impulse) ** 2)
            errors[stream] = left / abs(gain) ** 2 - 1
        return estimates, errors


class GuestDetector(GuestCanceller):
    """An equalizer that turns samples and a `prior` into extrinsic LLRs."""

    def _check(self) -> None:
        if "prior" not in self.guest.ports or self.guest.gives != LLRS:
            raise LinksimError(
                f"{self.guest.label} gives LLRs but takes no prior, so nothing would iterate; add the port prior"
            )
        _ = self._lag

    @cached_property
    def _lag(self) -> int:
        """By how many symbols its LLRs lag the first tap, measured on symbols of its own."""
        (taps, noise), points = self._some_model, self.told.constellation.points
        labels = np.random.default_rng(0).integers(len(points), size=3 * _LATENCY)
        signs, size = 1.0 - 2 * label_bits(self.rate)[labels[: 2 * _LATENCY]].ravel(), self.rate
        llrs = self._llrs(np.convolve(points[labels], taps)[None], taps, noise, np.zeros((1, len(labels) * size)))[0]
        return int(np.argmax(np.correlate(np.sign(llrs), signs)[: _LATENCY * size : size]))

    def _llrs(self, signal: np.ndarray, taps: np.ndarray, noise: float, prior: np.ndarray) -> np.ndarray:
        prior = np.pad(prior, ((0, 0), (0, signal.shape[1] * self.rate - prior.shape[1])))
        with blaming_user_code(self.guest.label):
            return feed(self._told_guest(taps, noise, prior), signal)

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        def detect(payload: np.ndarray) -> np.ndarray:
            # Frames that share a channel run together.
            parts = zip(*(np.split(array, len(taps)) for array in (payload, self.require("prior"))), strict=True)
            models = zip(taps, np.resize(noise_variances, len(taps)), parts, strict=True)
            llrs = np.vstack([self._llrs(signal, own, noise, prior) for own, noise, (signal, prior) in models])
            return _delayed(llrs, (_LATENCY - self._lag) * self.rate, payload.shape[1] * self.rate)

        return detect


def _delayed(values: np.ndarray, delay: int, length: int) -> np.ndarray:
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(delay, length)])[..., :length]
