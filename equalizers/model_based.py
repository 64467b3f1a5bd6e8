"""Base of the equalizers that work from a model of the channel, known or estimated."""

from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from equalizers.prepared import MAX_CHANNEL_LENGTH, Detector, PreparedEqualizer
from linksim.core.errors import LinksimError
from linksim.core.parameters import Parameter, Parsed, about
from linksim.core.wire import Wire
from linksim.estimation.channel import ChannelEstimator, Method

Channel = Annotated[Literal["known", "estimated"], about("Told the true taps, or fitted to the training symbols.")]
_TAP_COUNT = Parameter("it", Annotated[int, about("", ge=1, le=MAX_CHANNEL_LENGTH)], 1)


def _parse_length(value: Any) -> int | str:
    if isinstance(value, str) and value.strip().lower() == "bic":
        return "bic"
    return _TAP_COUNT.check(value)


class ModelBasedEqualizer(PreparedEqualizer):
    """Gets the taps, and takes the training symbols' interference out, so that its detector sees a channel at rest."""

    channel: Channel = "known"
    channel_length: Annotated[
        Any,
        Parsed(_parse_length, f"a whole number up to {MAX_CHANNEL_LENGTH}, or 'bic' to choose it in each frame"),
        about("Taps to estimate, around the main path. Default: as many as the channel has."),
    ] = None
    estimator: Annotated[Method, about("How the taps are estimated.")] = "least_squares"

    _uses_noise = False

    @property
    def _latency(self) -> int:
        """Samples by which the detector's output lags the first tap."""
        raise NotImplementedError

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray) -> Detector:
        """A streaming detector for `taps` (1 or streams, length)."""
        raise NotImplementedError

    @property
    def _longest_model(self) -> int:
        """The most taps that BIC may choose."""
        return 32

    def check(self) -> None:
        if self.channel == "known" and (self.channel_length or self.estimator != "least_squares"):
            name = "channel_length" if self.channel_length else "estimator"
            raise LinksimError(f'{name} applies to an estimate; remove it, or set channel = "estimated"')

    @property
    def ports(self) -> tuple[str, ...]:
        if self.channel == "known":
            return (*self._ports, "taps", *["noise_variance"] * self._uses_noise)
        return tuple(port for port in self._ports if port != "channel_span" or self.channel_length != "bic")

    @cached_property
    def _window(self) -> tuple[int, int]:
        """The first tap of the model, and their number."""
        self.require("taps" if self.channel == "known" else "training")
        if self.channel_length == "bic":
            return self._window_of(max(min(self._longest_model, len(self._training) // 3), 1))
        return self._window_of(self.channel_length)

    @cached_property
    def _known_model(self) -> tuple[np.ndarray, np.ndarray]:
        first, length = self._window
        variance = self.require("noise_variance") if self._uses_noise else 0.0
        return self.require("taps")[None, first : first + length], np.array([variance])

    @cached_property
    def _estimator(self) -> ChannelEstimator:
        return ChannelEstimator(self._training, self._window[1], self.estimator, self.channel_length == "bic")

    @property
    def _first_output(self) -> int:
        return self._window[0] + self._latency

    @property
    def _head_length(self) -> int:
        return self._window[0] + len(self._training)

    def describe(self, wire: Wire) -> Wire:
        output = super().describe(wire)
        _ = self._known_model if self.channel == "known" else self._estimator
        return output

    def _prepare(self, head: np.ndarray) -> Detector:
        first, length = self._window
        taps, variances = self._known_model if self.channel == "known" else self._estimator(head[:, first:])
        spill = np.zeros((len(taps), length - 1), head.dtype)
        for age, symbol in enumerate(self._training[::-1][: length - 1], start=1):
            spill[:, : length - age] += symbol * taps[:, age:]
        return _AfterTraining(self._detector(taps, variances), spill)


class _AfterTraining:
    """A detector whose first samples have the training symbols' `spill` taken out."""

    def __init__(self, detector: Detector, spill: np.ndarray) -> None:
        self._detector, self._spill = detector, spill
        if hasattr(detector, "finish"):
            self.finish = detector.finish

    def __call__(self, payload: np.ndarray) -> np.ndarray:
        spill, self._spill = self._spill[:, : payload.shape[1]], self._spill[:, payload.shape[1] :]
        if spill.any():
            payload = payload.copy()
            payload[:, : spill.shape[1]] -= spill
        return self._detector(payload)
