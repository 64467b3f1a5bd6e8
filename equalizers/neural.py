"""An equalizer that is a small neural network."""

from fractions import Fraction
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from equalizers.network import Network, train_network
from linksim.core.errors import LinksimError, brief
from linksim.core.parameters import Parsed, about
from linksim.core.signals import LLRS, SAMPLES, as_signal
from linksim.core.streaming import retimed_by
from linksim.core.wire import Wire
from linksim.modem.information import nearest_labels
from linksim.modem.modulator import is_differential, label_bits
from linksim.modem.resampling import whole_samples_per_symbol
from linksim.roles.equalizer import Equalizer

_MOST_POINTS = 256
_MOST_VALUES = 1 << 27  # In the training examples.
_LEAST_SYMBOLS = 100
_NEIGHBOURS = 3  # On each side, the symbols whose linear estimates guide the training.
_AMPLE_SYMBOLS = 100_000  # From so many on, a larger network does better.
_HELD_OUT = 0.1
_PIECE = 1 << 13  # The examples that go through the network together.


def _parse_hidden(value: Any) -> tuple[int, ...]:
    sizes = np.atleast_1d(np.asarray(value, object))
    if not (0 < len(sizes) <= 8 and all(isinstance(size, int | np.integer) and 0 < size <= 1024 for size in sizes)):
        raise LinksimError(f"hidden must be up to 8 whole numbers from 1 to 1024, such as [32, 16], not {brief(value)}")
    return tuple(map(int, sizes))


class Neural(Equalizer, name="neural"):
    r"""A small neural network that learns the probability of each symbol from a window of samples.

    $$
    P(s[n] = a_i) = \operatorname{softmax}_i \left(W_2 \max(W_1 u[n] + b_1, 0) + b_2\right)
    $$

    This is one hidden layer, with the weights $W$ and the biases $b$. The $a_i$ are the constellation's points. The
    input $u[n]$ holds `length` samples around the symbol, and the last `feedback` decisions. A complex value is two
    inputs. On an oversampled signal, the equalizer is fractionally spaced.

    A link calls `fit` once for each point, on frames that are not counted, so the channel must be the same in every
    frame. Training needs scikit-learn, which is the extra `neural`. Samples (..., time) become LLRs (..., symbols x
    bits per symbol), or with `output="symbols"`, the mean of each symbol under those probabilities.

    >>> sent = ls.PSK(2)(np.random.default_rng(1).integers(0, 2, 1000))
    >>> received = np.tanh(np.convolve(sent, [1, 0.6])[:1000])
    >>> network = ls.Neural(length=5, hidden=8, epochs=10).tell(constellation=ls.PSK(2))
    >>> network.fit(received, sent)
    >>> bool((np.sign(network.run(received)) == sent).all()), network.multiplications
    (True, 56)
    """

    length: Annotated[int | None, about("Samples in the window. Default: it spans 16 symbols.", ge=1, le=1024)] = None
    hidden: Annotated[
        Any,
        Parsed(_parse_hidden, "a number, or a list of them"),
        about("The units in each hidden layer. Default: [32, 16], or [64, 32] from 100000 training symbols on."),
    ] = None
    feedback: Annotated[int, about("Past decisions among the inputs.", ge=0, le=64)] = 0
    output: Annotated[Literal["llrs", "symbols"], about("LLRs, or each symbol's conditional mean.")] = "llrs"
    fit_symbols: Annotated[int, about("The symbols that a link trains it on.", ge=200, le=1 << 24)] = 1 << 19
    epochs: Annotated[
        int | None, about("Passes over them, rounded up to a multiple of 5. Default: 5 to 60.", ge=1, le=10000)
    ] = None
    seed: Annotated[int, about("Sets the first weights and the order of the examples.", ge=0, lt=2**32)] = 0

    ports = ("constellation", "samples_per_symbol", "signal_delay")

    @property
    def gives(self) -> str:
        return LLRS if self.output == "llrs" else SAMPLES

    @property
    def rate(self) -> Fraction:
        return Fraction(self._outputs, self._stride)

    @property
    def delay(self) -> int:
        return -(-self._window_end // self._stride) * self._outputs - round(self.told.signal_delay * self.rate)

    @property
    def multiplications(self) -> int:
        """The real multiplications for each symbol, which is the number of weights. It is known after `fit`."""
        return sum(weights.size for weights in self._fitted.weights)

    @property
    def _points(self) -> np.ndarray:
        return self.require("constellation").points

    @property
    def _outputs(self) -> int:
        return self.require("constellation").bits_per_symbol if self.output == "llrs" else 1

    @property
    def _stride(self) -> int:
        return whole_samples_per_symbol(self)

    @property
    def _length(self) -> int:
        return self.length or min(16 * self._stride + 1, 1024)

    @property
    def _window_end(self) -> int:
        """The last sample in the first symbol's window."""
        return self.told.signal_delay + self._length // 2

    @property
    def _fitted(self) -> Network:
        if "_network" not in vars(self):
            raise LinksimError(f"{self.label} is not trained; put it in a link, or call fit(received, sent) first")
        return self._network

    def describe(self, wire: Wire) -> Wire:
        if self.output == "llrs":
            return retimed_by(self, wire).but(taps=None)
        return wire.equalized(self.delay, self.rate).but(is_complex=np.iscomplexobj(self._points), textbook=False)

    def advice(self, wire: Wire) -> str:
        if wire.moving_taps is None and not wire.synchronization.impairments & {"rotation", "phase", "timing"}:
            return ""
        return f"{self.label} is trained once, so it cannot follow a channel, phase or timing that changes"

    def fit(self, received: Any, sent: Any) -> None:
        """Train on `received` (frames, symbols x samples per symbol) and `sent` (frames, symbols).

        The two begin together, and `sent` holds points of the constellation. The last tenth is not trained on. It sets
        the scale of the LLRs.
        """
        received, labels = self._checked(received, sent)
        self._is_complex = np.iscomplexobj(received)
        before = (self._length - 1) // 2
        padded = np.pad(received, ((0, 0), (before, self._length - 1 - before)))
        windows = sliding_window_view(padded, self._length, axis=1)[:, :: self._stride][:, : labels.shape[1]]
        symbols, labels = self._points[labels].astype(self._symbol_type(received.real.dtype)), labels.ravel()
        reach = max(self.feedback, _NEIGHBOURS)
        around = sliding_window_view(np.pad(symbols, ((0, 0), (reach, _NEIGHBOURS))), reach + _NEIGHBOURS + 1, axis=1)
        past = _real_rows(around[..., reach - self.feedback : reach])
        inputs = np.hstack([_real_rows(windows), past])
        hints = _real_rows(around[..., reach - _NEIGHBOURS :])
        cut = round((1 - _HELD_OUT) * len(labels))
        if len(np.unique(labels[:cut])) < len(self._points):
            raise LinksimError("some points of the constellation are never sent in the training; train on more symbols")
        epochs = self.epochs or int(np.clip(2_600_000 // cut, 5, 60))
        self._network = train_network(
            inputs[:cut], labels[:cut], hints[:cut], self._layers(labels.size), epochs, self.seed
        )
        held_out = inputs[None, cut:, : inputs.shape[1] - past.shape[1]]
        scores, _ = self._scores(held_out, symbols.ravel()[None, cut - self.feedback : cut])
        self._network = self._network.scaled(_best_sharpness(scores[0], labels[cut:]))

    def _layers(self, symbols: int) -> tuple[int, ...]:
        return self.hidden or ((32, 16) if symbols < _AMPLE_SYMBOLS else (64, 32))

    def _checked(self, received: Any, sent: Any) -> tuple[np.ndarray, np.ndarray]:
        """The samples, and the labels of the sent symbols."""
        constellation = self.require("constellation")
        if is_differential(constellation) or len(self._points) > _MOST_POINTS:
            raise LinksimError(f"{self.label} takes up to {_MOST_POINTS} points, and no dpsk; use another equalizer")
        received = np.atleast_2d(as_signal(received, SAMPLES, "received"))
        sent = np.atleast_2d(as_signal(sent, SAMPLES, "sent"))
        if len(received) != len(sent) or abs(received.shape[1] - sent.shape[1] * self._stride) >= self._stride:
            raise LinksimError(
                f"received has the shape {received.shape} and sent {sent.shape}, at {self._stride} sample(s) for each "
                "symbol; cut them to the same symbols, or give samples_per_symbol with tell"
            )
        if sent.size < _LEAST_SYMBOLS + self.feedback:
            raise LinksimError(f"{sent.size} symbols are too few to train {self.label}; give some thousands")
        sizes = (2 * (self._length + self.feedback), *self._layers(sent.size), len(self._points))
        if sent.size * sizes[0] > 2 * _MOST_VALUES or sent.size * sum(a * b for a, b in pairwise(sizes)) > 1e12:
            raise LinksimError(f"this training is too large for {self.label}; lower fit_symbols, length or hidden")
        labels = nearest_labels(sent, constellation)
        if np.abs(self._points[labels] - sent).max() > 1e-3:
            raise LinksimError("sent must hold points of the constellation; scale it to match constellation.points")
        return received, labels

    def start(self, streams: int, dtype: np.dtype) -> None:
        _ = self._fitted
        if dtype.kind == "c" and not self._is_complex:
            raise LinksimError(f"{self.label} was trained on real samples, but got complex ones; fit it on those")
        dtype = np.result_type(dtype, np.complex64) if self._is_complex else dtype
        # These zeros make a window end with each symbol's first sample.
        self._held = np.zeros((streams, self._length - 1 + -self._window_end % self._stride), dtype)
        self._decisions = np.zeros((streams, self.feedback), self._points.dtype)
        self._time = 0

    def process(self, signal: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._held, signal], axis=1)
        starts = np.arange(-self._time % self._stride, signal.shape[1], self._stride)
        self._held, self._time = samples[:, signal.shape[1] :].copy(), self._time + signal.shape[1]
        real = signal.real.dtype
        outputs = [np.zeros((len(signal), 0), real if self.output == "llrs" else self._symbol_type(real))]
        step = max(_PIECE // len(signal), 64)
        for first in range(0, len(starts), step):
            windows = sliding_window_view(samples, self._length, axis=1)[:, starts[first : first + step]]
            rows = _real_rows(windows).reshape(*windows.shape[:2], -1)
            scores, self._decisions = self._scores(rows, self._decisions)
            outputs.append(self._soft_output(scores).astype(outputs[0].dtype))
        return np.concatenate(outputs, axis=1)

    def _symbol_type(self, real: np.dtype) -> np.dtype:
        return np.result_type(real, np.complex64) if np.iscomplexobj(self._points) else real

    def _scores(self, windows: np.ndarray, past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log-probabilities (streams, symbols, points) after the decisions `past`, and the last decisions.

        All symbols are decided at once, and then again those whose past has changed. That ends at the decisions of a
        loop over time, after about as many rounds as the longest burst has errors.
        """
        streams, count, _ = windows.shape
        if not self.feedback:
            return self._network(windows.reshape(streams * count, -1)).reshape(streams, count, -1), past
        decisions = np.pad(past, ((0, 0), (0, count)))
        pasts = sliding_window_view(decisions, self.feedback, axis=1)[:, :count]
        scores = np.empty((streams, count, len(self._points)), windows.dtype)
        due = np.nonzero(np.ones((streams, count), bool))
        while len(due[0]):
            scores[due] = self._network(np.hstack([windows[due], _real_rows(pasts[due])], dtype=windows.dtype))
            chosen, places = self._points[scores[due].argmax(axis=1)], (due[0], due[1] + self.feedback)
            has_changed = chosen != decisions[places]
            decisions[places] = chosen
            later = due[1][has_changed, None] + np.arange(1, self.feedback + 1)
            due = np.divmod(np.unique((due[0][has_changed, None] * count + later)[later < count]), count)
        return scores, decisions[:, count:].copy()

    def _soft_output(self, scores: np.ndarray) -> np.ndarray:
        odds = np.exp(np.maximum(scores - scores.max(axis=2, keepdims=True), -80))  # The floor keeps LLRs finite.
        if self.output == "symbols":
            return odds @ self._points / odds.sum(axis=2)
        ones = label_bits(self._outputs).astype(odds.dtype)
        return (np.log(odds @ (1 - ones)) - np.log(odds @ ones)).reshape(len(scores), -1)


def _real_rows(values: np.ndarray) -> np.ndarray:
    """(..., n) becomes (examples, n), or (examples, 2 n) if it is complex."""
    rows = np.ascontiguousarray(values.reshape(np.prod(values.shape[:-1]), values.shape[-1]))
    return rows.view(rows.real.dtype)


def _best_sharpness(scores: np.ndarray, labels: np.ndarray) -> float:
    """The factor on `scores` (examples, classes) that makes `labels` likeliest. Its bounds hold where none is wrong."""
    margins = scores - scores[np.arange(len(labels)), labels, None]

    def loss(factor: float) -> float:
        return float(special.logsumexp(factor * margins, axis=1).mean(dtype=float))

    return round(float(scipy.optimize.minimize_scalar(loss, bounds=(0.05, 2), method="bounded").x), 3)
