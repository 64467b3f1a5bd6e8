"""The FFE and the DFE on several channels at once, sized and fitted on the training part."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from equalizers.fitting import feedback_engine
from linksim.capture.ranking.parts import Parts
from linksim.capture.ranking.validation import Sizes, Validation, best_sizes, ladder

_MOST_ROWS = 1 << 15
_USUAL_WEIGHTS = 256  # Of all channels' forward filters, from which the search picks.
_TAPS = (48, 192)  # The least and the most that this leaves to one channel.
_MOST_FEEDBACK = 64
_SYMBOLS_PER_WEIGHT = 5


class JointFit(NamedTuple):
    """The equalizer for one stream."""

    channels: list[int]
    sizes: Sizes
    forward: np.ndarray  # (channels, taps), the latest sample's tap first.
    feedback: np.ndarray
    offset: complex

    def estimates(self, samples: np.ndarray, parts: Parts) -> np.ndarray:
        """From all channels' `samples`. It feeds back its own decisions."""
        filtered = sum(np.convolve(samples[row], taps) for row, taps in zip(self.channels, self.forward, strict=True))
        values = np.asarray(filtered)[self.sizes["after"] :: parts.samples_per_symbol][: len(parts.symbols)]
        values = values + self.offset
        if not self.feedback.size:
            return values
        engine = feedback_engine(self.feedback, parts.modulator.points, 1, np.result_type(values, self.feedback))
        return engine.run(values[None], np.zeros((1, 0)), 0, np.inf)[0]


class JointSizer:
    """Searches among the parts of the largest equalizer that the training allows, for the stream of `parts`."""

    def __init__(self, samples: np.ndarray, parts: Parts) -> None:
        self._samples, self._parts, stride = samples, parts, parts.samples_per_symbol
        count = min(parts.training, _MOST_ROWS // (2 if np.iscomplexobj(samples) else 1))
        taps = min(int(np.clip(_USUAL_WEIGHTS // len(samples), *_TAPS)), count // _SYMBOLS_PER_WEIGHT // len(samples))
        # A filter that spans much of a repeating pattern would see the wanted symbol, or its neighbours, again.
        reach = min(taps // 2, (parts.period or count) * stride // 4)
        feedback = min(_MOST_FEEDBACK, count // 16, (parts.period or count) // 4) if parts.modulator else 0
        self._most = {"after": min(reach, parts.guard * stride), "feedback": feedback, "before": reach}
        self._length = reach + 1 + self._most["after"]
        end = parts.training - -(-self._most["after"] // stride)
        self._rows = range(max(-(-reach // stride), feedback, end - count), end)
        self._validation = Validation(self._terms_at, parts.symbols, self._rows, parts.period)

    def _terms_at(self, first: int, end: int) -> np.ndarray:
        stride, symbols = self._parts.samples_per_symbol, self._parts.symbols
        windows = sliding_window_view(self._samples, self._length, axis=1)
        windows = windows[:, first * stride - self._most["before"] :: stride, ::-1][:, : end - first]
        past = [symbols[first - age : end - age] for age in range(1, self._most["feedback"] + 1)]
        return np.column_stack([*windows, *past, np.ones(end - first)])

    def _kept(self, channels: list[int], sizes: Sizes) -> np.ndarray:
        taps = self._most["after"] + np.arange(-sizes["after"], sizes["before"] + 1)
        forward, others = np.add.outer(np.multiply(channels, self._length), taps), len(self._samples) * self._length
        return np.concatenate(
            [forward.ravel(), others + np.arange(sizes["feedback"]), [others + self._most["feedback"]]]
        )

    def best_channel(self) -> int:
        """The one on which the largest equalizer does best."""
        rows = range(len(self._samples))
        return min(rows, key=lambda row: self._validation.error(self._kept([row], self._most)))

    def fit(self, channels: list[int], family: str) -> JointFit:
        """The best of a `family`: "none", "FFE" or "DFE"."""

        def score(sizes: Sizes) -> float:
            kept = self._kept(channels, sizes)
            return self._validation.score(kept) if 3 * len(kept) < len(self._rows) else np.inf

        choices = {name: ladder(0, 0 if family == "none" else most) for name, most in self._most.items()}
        choices["feedback"] = ladder(1, self._most["feedback"]) if family == "DFE" else [0]
        start = {name: min(sizes[-1], 8 * self._parts.samples_per_symbol) for name, sizes in choices.items()}
        sizes = best_sizes(score, start | {"feedback": choices["feedback"][0]}, choices)
        kept = self._kept(channels, sizes)
        weights = self._validation.weights(kept)
        if self._parts.modulator:  # Least squares shrinks the symbols by its error, which would move the thresholds.
            weights /= max(1 - self._validation.error(kept), 0.1)
        forward, feedback = np.split(weights[:-1], [len(weights) - 1 - sizes["feedback"]])
        return JointFit(channels, sizes, forward.reshape(len(channels), -1), feedback, weights[-1])
