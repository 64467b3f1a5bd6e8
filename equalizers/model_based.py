"""Base of the equalizers that work from a model of the channel, known or estimated."""

from collections.abc import Callable
from functools import cached_property
from typing import Annotated, Literal

import numpy as np

from linksim.core.block import Block
from linksim.core.errors import LinksimError
from linksim.core.numbers import matching_precision
from linksim.core.parameters import about
from linksim.core.wire import SAMPLES, Wire
from linksim.estimation.channel import LeastSquaresEstimator

MAX_CHANNEL_LENGTH = 1024
Detector = Callable[[np.ndarray], np.ndarray]


class ModelBasedEqualizer(Block):
    """Gets the taps, takes the training symbols' interference out, and hands the payload to a detector.

    The detector thus always sees a channel that starts from rest. For the training period the output is the
    training symbols themselves.
    """

    channel: Annotated[
        Literal["known", "estimated"], about("Told the true taps, or fitted to the training symbols by least squares.")
    ] = "known"
    channel_length: Annotated[
        int | None,
        about(
            "Taps to estimate, around the main path. Default: as many as the channel has.", ge=1, le=MAX_CHANNEL_LENGTH
        ),
    ] = None

    takes = SAMPLES

    @property
    def _latency(self) -> int:
        """Samples by which the detector's output lags the first tap."""
        raise NotImplementedError

    def _detector(self, taps: np.ndarray, noise_variances: np.ndarray | None, dtype: np.dtype) -> Detector:
        """A streaming detector for `taps` (1 or streams, length). The variances are given with estimated taps."""
        raise NotImplementedError

    def check(self) -> None:
        if self.channel == "known" and self.channel_length is not None:
            raise LinksimError('channel_length applies to an estimate; remove it, or set channel = "estimated"')

    @property
    def ports(self) -> tuple[str, ...]:
        shared = ("constellation", "training", "channel_span", "signal_delay")
        return (*shared, "taps", *self._ports) if self.channel == "known" else shared

    @cached_property
    def _window(self) -> tuple[int, int]:
        """The first tap of the model, and their number."""
        if self.channel == "known":
            self.require("taps")
        main, length = self.told.signal_delay, self.channel_length
        if self.told.channel_span is None and length is None:
            raise LinksimError(f"{self.label} does not know how long the channel is; give channel_length")
        first, end = self.told.channel_span or (0, main + MAX_CHANNEL_LENGTH)
        if length is not None:
            return max(first, min(main - (length - 1) // 2, end - length)), length
        if end - first > MAX_CHANNEL_LENGTH:
            raise LinksimError(
                f"the channel has {end - first} taps, and {self.label} can model {MAX_CHANNEL_LENGTH}; shorten it"
            )
        return first, end - first

    @cached_property
    def _known_taps(self) -> np.ndarray:
        first, length = self._window
        return self.require("taps")[None, first : first + length]

    @cached_property
    def _estimator(self) -> LeastSquaresEstimator:
        return LeastSquaresEstimator(self.require("training"), self._window[1])

    @property
    def delay(self) -> int:
        return self._window[0] + self._latency - self.told.signal_delay

    def describe(self, wire: Wire) -> Wire:
        self.require("constellation")
        if self.channel == "estimated":
            _ = self._estimator
        return wire.equalized(self.delay)

    def start(self, streams: int, dtype: np.dtype) -> None:
        self.describe(self.told)
        self._training = np.zeros(0) if self.told.training is None else self.told.training
        model = self._known_taps[0] if self.channel == "known" else self._training
        self._type = matching_precision(np.append(self.told.constellation.points[0], model[0]), dtype).dtype
        self._head = np.zeros((streams, 0), self._type)  # The samples before the payload's first.
        self._detect: Detector | None = None
        self._announced = np.append(np.zeros(self._window[0] + self._latency), self._training).astype(self._type)

    def process(self, signal: np.ndarray) -> np.ndarray:
        payload = signal.astype(self._type, copy=False)
        if self._detect is None:
            payload = self._read_head(payload)
        output = payload if self._detect is None else self._detect(self._without_training(payload))
        if output.shape != signal.shape:
            output = np.concatenate(
                [np.zeros_like(output, shape=(len(signal), signal.shape[1] - output.shape[1])), output], axis=1
            )
        announced, self._announced = self._announced[: signal.shape[1]], self._announced[signal.shape[1] :]
        output[:, : len(announced)] = announced
        return output

    def _read_head(self, signal: np.ndarray) -> np.ndarray:
        """Collect the training period, set up the detector once it is complete, and return the samples after it."""
        first, length = self._window
        missing = first + len(self._training) - self._head.shape[1]
        self._head = np.concatenate([self._head, signal[:, :missing]], axis=1)
        if signal.shape[1] >= missing:
            taps, variances = (
                (self._known_taps, None) if self.channel == "known" else self._estimator(self._head[:, first:])
            )
            self._detect = self._detector(taps, variances, self._type)
            self._spill = np.zeros((len(taps), length - 1), self._type)
            for age, symbol in enumerate(self._training[::-1][: length - 1], start=1):
                self._spill[:, : length - age] += symbol * taps[:, age:]
        return signal[:, missing:]

    def _without_training(self, payload: np.ndarray) -> np.ndarray:
        spill, self._spill = self._spill[:, : payload.shape[1]], self._spill[:, payload.shape[1] :]
        if spill.any():
            payload = payload.copy()
            payload[:, : spill.shape[1]] -= spill
        return np.ascontiguousarray(payload)
