"""Letting the training correct a DFE's decision delay.

A late decision suits a DFE whose feedback covers all the channel's echoes. If they last longer, the forward filter
must cancel the rest, and needs taps after the main path for that.
"""

import math
from collections.abc import Callable

import numpy as np

from equalizers.fitting import fit_training
from linksim.adaptive.engine import Engine
from linksim.core.wire import Wire

_LEAST_GAIN = 0.1  # In the logarithm of the mean square error; 0.4 dB.
_HARMLESS_ECHO = 0.05  # Of the noise's power.


def has_late_echoes(wire: Wire, feedback: int) -> bool:
    """Whether echoes beyond the reach of `feedback` taps may matter. Where they cannot, the search is spared."""
    powers = wire.response.tap_powers
    if powers is None or wire.response.assumed:
        return True
    late = powers[wire.signal_delay + int(feedback * wire.samples_per_symbol) + 1 :]
    return bool(wire.power * late.sum() / powers.sum() > _HARMLESS_ECHO * (wire.noise_variance or 0))


class DelayChoosingEngine:
    """Runs as an `Engine`. Early in the training it tests shorter decision delays, and starts over with a better one.

    A shorter delay is the same engine on a delayed input, so the output keeps its timing. `shifts` holds each stream's
    delay of the input, in samples.
    """

    def __init__(
        self,
        new_engine: Callable[[], Engine],
        training: np.ndarray,
        tap_counts: tuple[int, int],
        stride: int,
        main: int,
        lag: int,
        lookahead: int,
    ) -> None:
        self._engine, self._spare = new_engine(), new_engine()
        self._tap_counts, self._stride, self._main, self._lag = tap_counts, stride, main, lag
        self._training = training[: max(512, 16 * sum(tap_counts))]
        self._until_choice = main + lag + lookahead + (len(self._training) - 1) * stride + 1
        self._head: list[np.ndarray] = []
        self._past = np.zeros((len(self._engine.gains), lag), self._engine.dtype)
        self.shifts = np.zeros(len(self._past), int)

    @property
    def gains(self) -> np.ndarray:
        return self._engine.gains

    @property
    def forward_weights(self) -> np.ndarray:
        return self._engine.forward_weights

    @property
    def feedback_weights(self) -> np.ndarray:
        return self._engine.feedback_weights

    def run(self, signal: np.ndarray, desired: np.ndarray, adapting: int, zeros: int = 0) -> np.ndarray:
        if signal.shape[1] and not adapting:  # Weights that were frozen must not be learnt anew.
            self._until_choice, self._head = 0, []
        if not self._until_choice:
            return self._engine.run(self._shifted(signal), desired, adapting, zeros=zeros)
        head, rest = np.split(signal, [self._until_choice], axis=1)
        self._head.append(head.copy())
        self._until_choice -= head.shape[1]
        output = self._engine.run(head, desired, adapting, zeros=zeros)
        if self._until_choice:
            return output
        self._choose(np.concatenate(self._head, axis=1))
        self._head, done = [], output.shape[1] - zeros
        steps = adapting if adapting < 0 else max(adapting - done, 0)
        return np.concatenate([output, self._engine.run(self._shifted(rest), desired[:, done:], steps)], axis=1)

    def _choose(self, head: np.ndarray) -> None:
        fit = fit_training(head, self._training, self._tap_counts, self._stride, self._main, self._lag)
        # Two fits that are equally good differ by chance, and more so on a short training.
        weights = sum(self._tap_counts)
        chance = 4 * math.sqrt(weights) / (len(self._training) - weights)
        is_better = np.log(fit.latest_errors / fit.errors) > _LEAST_GAIN + chance
        self.shifts = np.where(is_better, self._lag - fit.delays, 0)
        if self.shifts.any():
            self._spare.adopt_gains(self._engine)
            self._engine = self._spare
            self._engine.run(self._shifted(head), self._training[None], -1)

    def _shifted(self, signal: np.ndarray) -> np.ndarray:
        if not self.shifts.any():
            return signal
        joined, length = np.concatenate([self._past, signal], axis=1), signal.shape[1]
        self._past = joined[:, length:].copy()
        return np.array([row[self._lag - shift :][:length] for row, shift in zip(joined, self.shifts, strict=True)])
